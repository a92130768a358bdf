"""Commands that only read: `evaluate`, `info` and `settings`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from whisker_slam.cli.options import (
    Columns,
    Config,
    Json,
    LogPath,
    Robot,
    Set,
    Topics,
    open_with_robot,
    resolve,
)
from whisker_slam.cli.output import print_table
from whisker_slam.core.errors import InputError, WhiskerSlamError

if TYPE_CHECKING:
    from whisker_slam.core.poses import Trajectory

_PATH_FILES = (".csv", ".tum", ".txt", ".tsv")


def evaluate(
    path: Annotated[Path, typer.Argument(help="A run folder, or a TUM or t,x,y,yaw file.")],
    truth: Annotated[Path, typer.Argument(help="A log with truth, or such a file.")],
    odometry: Annotated[
        Path | None,
        typer.Option(help="For Ω, ω and ζ. [default: that of the log that holds the truth]"),
    ] = None,
    json_: Json = False,
    topic: Topics = None,
    full: Annotated[
        bool,
        typer.Option(
            "--full-poses", help="Score in six dimensions, as for an object map's folder."
        ),
    ] = False,
) -> None:
    """Score a path against the truth, by the metrics of Pearson et al. (2013)."""
    from whisker_slam.evaluation.metrics import score
    from whisker_slam.evaluation.object_maps.scores import path_scores
    from whisker_slam.evaluation.report import figure_rows
    from whisker_slam.io.paths import read_full_path, read_path
    from whisker_slam.pipeline.object_maps.storage import is_object_map

    full = full or is_object_map(path)
    estimate = (read_full_path if full else read_path)(
        path / "trajectory.tum" if path.is_dir() else path
    )
    true, reckoned = truth_and_odometry(truth, topic or [], full)
    if odometry:
        reckoned = read_full_path(odometry) if full else read_path(odometry, odometry=True)
    try:
        figures = path_scores(estimate, true) if full else score(estimate, true, reckoned)
        if full and reckoned is not None:
            figures |= path_scores(reckoned, true, "odometry_")
    except InputError:
        raise
    except WhiskerSlamError as error:
        raise InputError(path, str(error)) from None
    if json_:
        typer.echo(json.dumps(figures, indent=2))
    else:
        print_table(figure_rows(figures))


def truth_and_odometry(
    source: Path, topics: list[str], full: bool = False
) -> tuple["Trajectory", "Trajectory | None"]:
    """The true path in a log or a path's file, and any odometry that goes with it."""
    from whisker_slam.io.logs import open_log
    from whisker_slam.io.paths import read_full_path, read_path

    if source.suffix.lower() in _PATH_FILES:
        path = (read_full_path if full else read_path)(source)
        if source.name.lower() != "truth.csv" or not source.with_name("odometry.csv").is_file():
            return path, None
        log = open_log(source.parent)
        log.full_poses = full
        return path, log.odometry()
    log = open_log(source, topics)
    log.full_poses = full
    truth = log.truth()
    if truth is None:
        raise InputError(source, "holds no true path")
    return truth, log.odometry()


def info(log: LogPath, json_: Json = False, topic: Topics = None, columns: Columns = None) -> None:
    """Say what a log holds, and what it lacks for mapping. For one CSV file, propose --columns."""
    import yaml

    opened, robot = open_with_robot(log, topic, None, columns)
    opened.full_poses = robot is not None and resolve(robot, None, None).full_poses
    facts = opened.describe()
    if json_:
        typer.echo(json.dumps(facts, indent=2))
        return
    missing, layout = facts.pop("missing"), facts.pop("columns", None)
    if layout is not None:
        advice = "A guess. Check it, and save it as columns.yaml beside the file or give --columns."
        typer.echo(f"# {advice}" if facts.pop("columns_guessed") else "# The columns, as given.")
        typer.echo(yaml.safe_dump(layout, sort_keys=False, allow_unicode=True))
        facts.pop("columns_guessed", None)
    print_table([(name.replace("_", " "), _text(v)) for name, v in facts.items() if v or v == 0])
    typer.echo("\n".join(f"Lacks: {what}" for what in missing) or "Ready to map.")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{name}: {_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def settings(robot: Robot = None, config: Config = None, set_: Set = None) -> None:
    """Print every setting with its meaning, as YAML that --config reads."""
    from whisker_slam.pipeline.settings import leaves

    for name, value, meaning in leaves(resolve(robot, config, set_)):
        typer.echo(f"# {' '.join(meaning.split())}\n{name}: {json.dumps(value, default=dict)}")
