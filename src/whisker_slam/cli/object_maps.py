"""`recognize`, and `map --method object-map`."""

import json
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from whisker_slam.cli.options import (
    Config,
    Json,
    LogPath,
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
    from whisker_slam.pipeline.settings import Settings

# What a planar run may have left in the folder.
_STALE = ("map.pgm", "map.yaml", "whisks.npz", "objects.json", "events.json", "whiskers.json")


def map_object(log: "Log", settings: "Settings", out: Path) -> dict[str, Any]:
    """Map the log into the run folder `out`, and return the figures."""
    from whisker_slam.evaluation.object_maps.report import write_run
    from whisker_slam.io.files import atomic_folder
    from whisker_slam.pipeline.object_maps.stages import build_mapper, full_whisks

    mapper = build_mapper(settings)
    with collected_warnings() as warnings:
        with progress_bars() as progress:
            for whisk in full_whisks(log, settings, partial(progress, "Mapping")):
                mapper.step(whisk)
            mapper.finish()
        with atomic_folder(out, _STALE) as folder:
            return write_run(folder, mapper, settings, log, warnings)


def recognize(
    log: LogPath,
    library: Annotated[
        str,
        typer.Option(
            metavar="DIR",
            help="A folder of object maps' run folders and of STL or OBJ meshes, or 'built-in'.",
        ),
    ],
    scale: Annotated[float, typer.Option(help="Multiplies the library's meshes.")] = 1.0,
    whisks: Annotated[
        int | None, typer.Option(min=1, help="Use only so many whisks. [default: all]")
    ] = None,
    json_: Json = False,
    seed: Seed = None,
    robot: Robot = None,
    config: Config = None,
    set_: Set = None,
    topic: Topics = None,
) -> None:
    """Say which object of a library a floating head felt, or that it is none, and give the pose."""
    from whisker_slam.pipeline.object_maps.stages import build_recogniser, full_whisks
    from whisker_slam.pipeline.object_maps.storage import load_library

    if not scale > 0:
        raise InputError("--scale", "must be above zero")
    opened, robot = open_with_robot(log, topic, robot)
    settings = resolve(robot, config, set_, {"method": "object-map", "seed": seed})
    recogniser = build_recogniser(settings, load_library(library, scale))
    with progress_bars() as progress:
        for whisk in islice(full_whisks(opened, settings, partial(progress, "Feeling")), whisks):
            answer = recogniser.step(whisk)
    document = answer.document(whisk.odometry)
    if json_:
        typer.echo(json.dumps(document, indent=2))
    else:
        _print(document)


def _print(answer: dict[str, Any]) -> None:
    if not answer["decided"]:
        typer.echo("Undecided: too few whisks touched the object.")
        return
    name = "None of the library's objects" if answer["object"] is None else answer["object"]
    typer.echo(f"{name}, with a probability of {answer['probability']:.3f}")
    ranked = sorted(answer["fits"], key=answer["fits"].get, reverse=True)
    rows = [(n, f"{answer['probabilities'][n]:.3f}", f"{answer['fits'][n]:.2f}") for n in ranked]
    rows.append(("(none of them)", f"{answer['unknown_probability']:.3f}", ""))
    print_table(rows, ("Object", "Probability", "Fit"))
    if answer["ambiguous"]:
        typer.echo("\nThe pose is ambiguous: the object feels the same from each of these.")
    poses = [[f"{v:.4f}" for v in (p["probability"], *p["head"])] for p in answer["poses"]]
    if poses:
        title = f"The head in the object's frame at {answer['t']:.2f} s"
        print_table(poses, ("Probability", "x", "y", "z", "qx", "qy", "qz", "qw"), title)
