"""`map` and `localize`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from whisker_slam.cli.object_maps import map_object
from whisker_slam.cli.options import (
    Columns,
    Config,
    LogPath,
    Out,
    Robot,
    Seed,
    Set,
    Topics,
    open_with_robot,
    resolve,
)
from whisker_slam.cli.output import collected_warnings, print_table, progress_bars
from whisker_slam.core.errors import InputError

if TYPE_CHECKING:
    from whisker_slam.io.log import Log
    from whisker_slam.pipeline.mapper import Mapper

Start = Annotated[
    str | None,
    typer.Option(
        metavar="X,Y,YAW",
        help="Where the log starts in the saved map (m, m, rad), or 'anywhere' to search, or "
        "'odometry' if the log's odometry frame is the map's.",
    ),
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with status 3 unless the verdict is good.")
]
_NOT_GOOD = 3
# The figures for the terminal. The report and metrics.json have them all.
_HEADLINE = ("whisks", "contacts", "distance_m", "error_median_m", "odometry_error_median_m")


def map_log(
    log: LogPath,
    out: Out,
    method: Annotated[
        str | None,
        typer.Option(
            help="graph, blob, geometric, template, whisker-ratslam, visual, tactile, vita, "
            "objects or object-map. [default: graph, or the robot's own]"
        ),
    ] = None,
    seed: Seed = None,
    robot: Robot = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Extend this earlier run's map.")
    ] = None,
    start: Start = None,
    config: Config = None,
    set_: Set = None,
    topic: Topics = None,
    columns: Columns = None,
    strict: Strict = False,
) -> None:
    """Make a map, a corrected path and a report from a log."""
    from whisker_slam.pipeline.mapper import Mapper

    opened, robot = open_with_robot(log, topic, robot, columns)
    settings = resolve(robot, config, set_, {"method": method, "seed": seed})
    if settings.method == "object-map" and not (resume or start):
        _conclude(map_object(opened, settings, out), out, strict)
        return
    mapper = Mapper(settings, resume)
    if start and resume is None:
        raise InputError("--start", "places a log in a saved map, so it needs --resume")
    run(opened, mapper, out, start, strict)


def localize(
    log: LogPath,
    map_: Annotated[
        Path,
        typer.Option("--map", metavar="MAP", help="A run folder, a state.npz or a Nav2 map.yaml."),
    ],
    out: Out,
    start: Start = "odometry",
    seed: Seed = None,
    robot: Robot = None,
    config: Config = None,
    set_: Set = None,
    topic: Topics = None,
    columns: Columns = None,
    strict: Strict = False,
) -> None:
    """Track a log's path in a known map, leaving the map as it is."""
    from whisker_slam.pipeline.mapper import Mapper

    opened, robot = open_with_robot(log, topic, robot, columns)
    settings = resolve(robot, config, set_, {"seed": seed})
    mapper = Mapper(settings, map_, mapping=False)
    run(opened, mapper, out, start or "odometry", strict)


def _place(mapper: "Mapper", log: "Log", start: str) -> None:
    from whisker_slam.pipeline.mapper import START_COVARIANCE, parse_start

    if start == "anywhere":
        mapper.estimator.set_pose(None)
        return
    first = log.odometry().poses[0]
    pose = first if start == "odometry" else parse_start(start, "--start")
    mapper.place(first, pose, START_COVARIANCE)


def run(
    log: "Log", mapper: "Mapper", out: Path, start: str | None = None, strict: bool = False
) -> None:
    """Map the log into the run folder `out`, from `start` if given, and print the outcome."""
    from whisker_slam.evaluation.report import write_run
    from whisker_slam.io.files import atomic_folder
    from whisker_slam.pipeline import offline

    with collected_warnings() as warnings:
        log.check()  # so that a log with nothing to map leaves no trace
        if start:
            _place(mapper, log, start)
        with atomic_folder(
            out, stale=["objects.json", "events.json", "whiskers.json", "cloud.ply"]
        ) as folder:
            with progress_bars() as progress:
                offline.map_log(log, mapper, partial(progress, "Mapping"))
            figures = write_run(folder, mapper, log, warnings)
    _conclude(figures, out, strict)


def _conclude(figures: dict[str, Any], out: Path, strict: bool) -> None:
    from whisker_slam.evaluation.report import figure_rows

    typer.echo(f"Verdict: {figures['verdict']}")
    for reason in figures["verdict_reasons"]:
        typer.echo(f"  {reason}")
    print_table(figure_rows({name: figures[name] for name in _HEADLINE if name in figures}))
    typer.echo(f"Wrote {out}. Open {out / 'report.html'} to see the map.")
    if strict and figures["verdict"] != "good":
        raise typer.Exit(_NOT_GOOD)
