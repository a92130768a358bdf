"""`probe`: checks a device without ROS, and without moving it."""

import json
import math
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from whisker_slam.cli.options import Config, Json, Set, resolve
from whisker_slam.cli.output import print_table
from whisker_slam.core.errors import InputError
from whisker_slam.core.log_level import warnings_suppressed

if TYPE_CHECKING:
    from whisker_slam.drivers.base import Base
    from whisker_slam.drivers.settings import DriverSettings

app = typer.Typer(no_args_is_help=True, help="Check a device without ROS, and without moving it.")

Seconds = Annotated[float, typer.Option(help="How long to listen.")]
Baud = Annotated[int | None, typer.Option(help="The serial port's baud rate.")]
Host = Annotated[str | None, typer.Option(help="The robot's name or address.")]


@app.command()
def bridge(
    port: Annotated[str | None, typer.Option(help="A serial port, or usb:VENDOR:PRODUCT.")] = None,
    baud: Baud = None,
    seconds: Seconds = 3.0,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """The whisker bridge. Flick each whisker meanwhile, and its range shows that it works."""
    from whisker_slam.drivers.probe import probe_bridge

    drivers = _settings("bridge", config, set_, port=port, baud=baud)
    with _listening(seconds):
        facts = probe_bridge(drivers.bridge, drivers.safety, seconds)
    if json_:
        typer.echo(json.dumps(facts))
        return
    count = len(facts["level"][0]) if facts["level"] else 2
    channels = ("y", "z") if count == 2 else range(1, count + 1)
    whiskers = enumerate(zip(facts.pop("level"), facts.pop("range"), strict=True))
    _print_facts(facts)
    print_table(
        [(str(k), *(f"{v:.6g}" for v in (*level, *span))) for k, (level, span) in whiskers],
        ("whisker", *(f"{what} {c}" for what in ("level", "range") for c in channels)),
        "Counts",
    )


@app.command()
def create(
    port: Annotated[str | None, typer.Option(help="Its serial port.")] = None,
    model: Annotated[int | None, typer.Option(help="1 or 2. [default: 1]")] = None,
    baud: Baud = None,
    seconds: Seconds = 3.0,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """An iRobot Create. It stays in Passive mode."""
    from whisker_slam.drivers.create.base import Create

    # Nothing is commanded, so only its sensors can say how it moves.
    drivers = _settings("create", config, set_, port=port, model=model, baud=baud, heading="sensor")
    _probe_base(Create(drivers.create), drivers, seconds, json_)


@app.command()
def robotino(
    host: Host = None,
    seconds: Seconds = 3.0,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """A Festo Robotino."""
    from whisker_slam.drivers.robotino import Robotino

    drivers = _settings("robotino", config, set_, host=host)
    _probe_base(Robotino(drivers.robotino), drivers, seconds, json_)


@app.command()
def ur10(
    host: Host = None,
    seconds: Seconds = 3.0,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """A UR-10. No program is sent, so the arm can be jogged meanwhile."""
    from whisker_slam.drivers.ur10.base import Ur10

    drivers = _settings("ur10", config, set_, host=host)
    _probe_base(Ur10(drivers.ur10), drivers, seconds, json_)


def _settings(
    device: str, configs: list[str] | None, assignments: list[str] | None, **flags: Any
) -> "DriverSettings":
    named = {f"drivers.{device}.{name}": value for name, value in flags.items()}
    return resolve(None, configs, assignments, named).drivers


def _listening(seconds: float) -> AbstractContextManager[None]:
    """Suppresses the driver's warnings, since its fault is about to be reported as the error."""
    if not 0 < seconds < math.inf:
        raise InputError("--seconds", "must be a finite number above zero")
    return warnings_suppressed("whisker_slam.drivers")


def _probe_base(base: "Base", drivers: "DriverSettings", seconds: float, as_json: bool) -> None:
    from whisker_slam.drivers.probe import probe_base

    with _listening(seconds):
        facts = probe_base(base, drivers.safety, seconds)
    if not as_json:
        pose = {name: facts.pop(name) for name in ("x", "y", "yaw")}
        _print_facts(facts)
        facts = pose
    typer.echo(json.dumps(facts))


def _print_facts(facts: dict[str, Any]) -> None:
    print_table(
        (name.replace("_", " "), f"{value:.5g}" if isinstance(value, float) else str(value))
        for name, value in facts.items()
        if value not in ("", [])
    )
