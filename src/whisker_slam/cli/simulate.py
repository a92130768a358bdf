"""`simulate` and `demo`."""

import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from whisker_slam.cli import navigation
from whisker_slam.cli.mapping import run
from whisker_slam.cli.options import Config, Out, Seed, Set, resolve
from whisker_slam.cli.output import progress_bars

if TYPE_CHECKING:
    from whisker_slam.behavior.behavior import Behavior
    from whisker_slam.pipeline.settings import Settings


def simulate(
    robot: Annotated[str, typer.Argument(help="A built-in robot, such as shrewbot, or its file.")],
    out: Annotated[Path, typer.Option("--out", metavar="LOG", help="The log to write.")],
    world: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="A built-in arena or object; a generated room:N, cave:N or flat:N; an SDF file; "
            "an STL or OBJ mesh; or a Nav2 map.yaml.",
        ),
    ] = None,
    seed: Seed = None,
    duration: Annotated[float | None, typer.Option(help="Simulated seconds.")] = None,
    format_: Annotated[
        str | None, typer.Option("--format", help="mcap or csv. [default: mcap]")
    ] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="Record whisker samples, and no contacts.")
    ] = False,
    goal: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y[,YAW]",
            help="Go there, or 'home', after any survey. Repeat it for more goals. The exit "
            "status is 3 unless all are reached.",
        ),
    ] = None,
    map_: Annotated[
        Path | None,
        typer.Option(
            "--map",
            metavar="MAP",
            help="Navigate in this run folder, state.npz or Nav2 map.yaml, whose frame is the "
            "world's. A survey extends it.",
        ),
    ] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Let a simulated robot explore, survey or go to goals, and record a log."""
    flags: dict[str, Any] = {"sim.world": world, "seed": seed, "sim.duration": duration}
    flags["behavior.navigation.goals"] = navigation.checked(goal)
    settings = resolve(robot, config, set_, flags)
    if settings.behavior.navigation.goals and not settings.behavior.navigates:
        settings = resolve(robot, config, set_, flags | {"behavior.name": "goals"})
    autonomy = navigation.autonomy(settings, map_)
    _record(settings, out, format_, raw, autonomy)
    typer.echo(f"Wrote {out}.")
    if autonomy:
        navigation.conclude(autonomy)


def demo(
    out: Out = Path("runs/demo"),
    survey: Annotated[
        bool,
        typer.Option(
            "--survey",
            help="Survey a furnished flat, drive to a goal and come home, and animate that.",
        ),
    ] = False,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Simulate Shrewbot for a quarter of an hour, and map what it felt."""
    from whisker_slam.io.logs import open_log
    from whisker_slam.pipeline.mapper import Mapper

    preset = "demo_survey" if survey else "demo"
    settings = resolve("shrewbot", [preset, *(config or ())], set_, {"seed": seed})
    if settings.behavior.navigates:
        navigation.demo(settings, out)
        return
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "Shrewbot, simulated")
        _record(settings, log, "csv", raw=False)
        run(open_log(log), Mapper(settings), out)


def _record(
    settings: "Settings",
    out: Path,
    format_: str | None,
    raw: bool,
    behavior: "Behavior | None" = None,
) -> None:
    from whisker_slam.io.logs import FORMATS, create_log
    from whisker_slam.pipeline.simulation import Simulation
    from whisker_slam.pipeline.stages import load_robot

    robot = load_robot(settings)
    simulation = Simulation(settings, robot, behavior=behavior)
    creating = create_log(out, robot, format_ or FORMATS[0], raw, settings.robot.floating)
    with creating as log, progress_bars() as progress:
        simulation.record(log, partial(progress, "Simulating"))
