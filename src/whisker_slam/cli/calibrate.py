"""`calibrate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from whisker_slam.cli.options import Columns, Config, Json, LogPath, Robot, Seed, Set, resolve
from whisker_slam.cli.output import print_table
from whisker_slam.core.errors import InputError, WhiskerSlamError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from whisker_slam.evaluation.calibration.whisker_fits import Fit
    from whisker_slam.io.recordings import SignalRecording
    from whisker_slam.pipeline.settings import Settings

app = typer.Typer(no_args_is_help=True, help="Fit a model of the odometry or of the whiskers.")

Recordings = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[RECORDING]...",
        help="CSV files, or folders of them. The label is the first number in a file's name, or is "
        "given as FILE=LABEL.",
    ),
]
OneWhisker = Annotated[
    int | None,
    typer.Option(min=0, help="Use the model for this whisker only, counting from 0."),
]
Simulate = Annotated[
    bool, typer.Option("--simulate", help="Record in the simulator instead; needs --robot.")
]
Saved = Annotated[
    Path | None,
    typer.Option("--out", metavar="NPZ", help="The file to save. [default: KIND.npz]"),
]
_REPEATS = 4


@app.command()
def odometry(
    log: LogPath,
    out: Annotated[
        Path | None, typer.Option(metavar="YAML", help="Save the fit, for map --config.")
    ] = None,
) -> None:
    """Fit odometry's gains and noise to a log that has the true path."""
    import yaml

    from whisker_slam.evaluation.calibration.odometry_fit import fit_odometry
    from whisker_slam.io.files import write_text
    from whisker_slam.io.logs import open_log

    opened = open_log(log)
    reckoned, truth = opened.odometry(), opened.truth()
    if truth is None:
        raise InputError(log, "holds no true path to fit the odometry to")
    try:
        fit = fit_odometry(reckoned, truth)
    except WhiskerSlamError as error:
        raise InputError(log, str(error)) from None
    correction = fit.correction
    gains = (correction.forward_gain, correction.sideways_gain, correction.turn_gain)
    rows = zip(
        ("forward (m)", "sideways (m)", "turn (rad)"), gains, fit.sigma, fit.share, strict=True
    )
    print_table(
        [
            (name, f"{gain:.4f}", f"{sigma:.4f}", f"{share:.1%}")
            for name, gain, sigma, share in rows
        ],
        ("channel", "gain", "noise in one step", "as a share of the motion"),
    )
    typer.echo(f"Pull: {correction.pull:+.4f} rad/m. Fitted on {fit.steps} steps.")
    if out:
        noise = fit.noise.model_dump(include={"forward", "sideways", "heading", "turn"})
        document = {"odometry": correction.model_dump(), "grid": {"noise": noise}}
        write_text(out, yaml.safe_dump(document, sort_keys=False))
        typer.echo(f"Wrote {out}. Use it with --config {out}.")


@app.command()
def whiskers(
    recording: Annotated[
        str | None, typer.Argument(help="A CSV file of every whisker, with some free air.")
    ] = None,
    out: Saved = None,
    columns: Columns = None,
    simulate: Simulate = False,
    robot: Robot = None,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """Draw every channel with its threshold and contacts, and fit what it reads in free air."""
    from whisker_slam.evaluation.calibration.whisker_fits import UnfitError, calibrate_whiskers

    settings = resolve(robot, config, set_, {"seed": seed})
    given = [f"{recording}=0"] if recording else None
    first = _recordings("whiskers", given, columns, simulate, settings)[0]
    try:
        _save(calibrate_whiskers(first, settings.sensing), out, json_)
    except UnfitError as error:
        picture = _draw(error.picture, _model_file(out, "whiskers"))
        raise WhiskerSlamError(f"{error}. See {picture}") from None


@app.command()
def radial(
    recordings: Recordings = None,
    line: Annotated[
        bool, typer.Option("--line", help="Save the paper's line on peak deflection.")
    ] = False,
    whisker: OneWhisker = None,
    out: Saved = None,
    columns: Columns = None,
    simulate: Simulate = False,
    robot: Robot = None,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """Fit the distance of a contact along the shaft. Labels are in millimetres."""
    from whisker_slam.evaluation.calibration.whisker_fits import calibrate_radial

    settings = resolve(robot, config, set_, {"seed": seed})
    found = _recordings("radial", recordings, columns, simulate, settings)
    _save(
        calibrate_radial(found, settings.sensing, line, -1 if whisker is None else whisker),
        out,
        json_,
    )


@app.command()
def angle(
    recordings: Recordings = None,
    out: Saved = None,
    columns: Columns = None,
    simulate: Simulate = False,
    robot: Robot = None,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """Fit templates of driving into a wall. Labels are degrees, with 90 for head-on."""
    from whisker_slam.evaluation.calibration.whisker_fits import calibrate_angle

    settings = resolve(robot, config, set_, {"seed": seed})
    found = _recordings("angle", recordings, columns, simulate, settings)
    _save(calibrate_angle(found, settings.sensing), out, json_)


@app.command()
def texture(
    recordings: Recordings = None,
    out: Saved = None,
    columns: Columns = None,
    simulate: Simulate = False,
    robot: Robot = None,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """Fit a classifier of surfaces. Labels are any numbers, such as grits."""
    from whisker_slam.evaluation.calibration.whisker_fits import calibrate_texture

    settings = resolve(robot, config, set_, {"seed": seed})
    _save(
        calibrate_texture(_recordings("texture", recordings, columns, simulate, settings)),
        out,
        json_,
    )


@app.command()
def slide(
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RECORDING]...", help="CSV files of a stage's pin and the signal."),
    ] = None,
    check: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORDING", help="Score tracking on these sweeps. Repeatable."),
    ] = None,
    whisker: OneWhisker = None,
    out: Saved = None,
    columns: Columns = None,
    simulate: Simulate = False,
    robot: Robot = None,
    seed: Seed = None,
    config: Config = None,
    set_: Set = None,
    json_: Json = False,
) -> None:
    """Fit what a whisker reads for a contact at each place, to track one that slides."""
    from whisker_slam.evaluation.calibration.drags import stage_recording
    from whisker_slam.evaluation.calibration.slide_fit import calibrate_slide
    from whisker_slam.io.recordings import read_recording

    if bool(recordings) == simulate:
        raise WhiskerSlamError("give either recordings, or --simulate with --robot")
    found, checks = (
        [read_recording(path, columns=columns or (), stage=True) for path in paths or ()]
        for paths in (recordings, check)
    )
    if simulate:
        found = [stage_recording(resolve(robot, config, set_, {"seed": seed}), whisker or 0)]
    _save(calibrate_slide(found, checks, -1 if whisker is None else whisker), out, json_)


def _recordings(
    kind: str,
    arguments: list[str] | None,
    columns: list[str] | None,
    simulate: bool,
    settings: "Settings",
) -> "list[SignalRecording]":
    import numpy as np

    from whisker_slam.evaluation.calibration.routines import WALL_ANGLES, Routines
    from whisker_slam.io.recordings import read_labelled

    if bool(arguments) == simulate:
        raise WhiskerSlamError("give either recordings, or --simulate with --robot")
    if arguments:
        return read_labelled(arguments, columns or ())
    routines = Routines(settings)
    if kind == "whiskers":
        return [routines.free_air()]
    if kind == "radial":
        return list(routines.posts(routines.post_distances(), 6 * _REPEATS))
    if kind == "angle":
        return list(routines.walls(np.array(WALL_ANGLES), _REPEATS))
    return list(routines.strokes(2 * _REPEATS))


def _model_file(out: Path | None, kind: str) -> Path:
    out = out or Path(f"{kind}.npz")
    return out / f"{kind}.npz" if out.is_dir() or not out.suffix else out


def _draw(figure: "Figure", model_file: Path) -> Path:
    from whisker_slam.evaluation.plots import png
    from whisker_slam.io.files import atomic_file

    picture = model_file.with_name(f"{model_file.stem}_fit.png")
    with atomic_file(picture) as scratch:
        scratch.write_bytes(png(figure))
    return picture


def _save(fit: "Fit", out: Path | None, as_json: bool) -> None:
    from whisker_slam.evaluation.calibration.whisker_fits import MEANINGS
    from whisker_slam.pipeline.calibration import save_model

    out = _model_file(out, fit.model.KIND)
    save_model(out, fit.model)
    picture = _draw(fit.picture, out)
    if as_json:
        typer.echo(json.dumps(fit.figures, indent=2))
        return
    print_table([(MEANINGS[name], f"{value:.4g}") for name, value in fit.figures.items()])
    typer.echo(f"Wrote {out} and {picture}. Use it with --set sensing.calibration={out}")
