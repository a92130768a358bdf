"""An object map's `metrics.json`, `map.png` and `report.html`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.rigid import unit
from whisker_slam.evaluation.object_maps.scores import path_scores
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY, png
from whisker_slam.evaluation.report.figures import usable_truth
from whisker_slam.evaluation.report.page import render_object_page
from whisker_slam.evaluation.report.run import read_json
from whisker_slam.io.documents import MAX_YAML_CHARACTERS
from whisker_slam.io.files import atomic_folder, read_text
from whisker_slam.io.log import Log
from whisker_slam.io.paths import read_full_path
from whisker_slam.pipeline.object_maps.storage import load_map, save_map
from whisker_slam.pipeline.settings import Settings
from whisker_slam.slam.object_map.estimator import ObjectMapper
from whisker_slam.slam.object_map.model import ObjectModel

_LIGHT = unit(np.array([0.8, -0.35, 0.5]))  # toward the viewer, to the left, and up


def write_run(
    folder: Path, mapper: ObjectMapper, settings: Settings, log: Log, warnings: Sequence[str]
) -> dict[str, Any]:
    """Write everything that a run folder holds, and return the figures."""
    figures, path = save_map(folder, mapper, settings), mapper.path()
    if (truth := usable_truth(log, path)) is not None:
        figures |= path_scores(path, truth)
        figures |= path_scores(mapper.odometry_path(), truth, "odometry_")
    _write(folder, folder, log.path.resolve().name, figures, warnings)
    return figures


def report_saved_run(
    folder: Path, truth: Trajectory | None, warnings: Sequence[str]
) -> dict[str, Any]:
    """Add the report to a folder that `save_map` wrote, and return the figures."""
    figures = read_json(folder / "metrics.json", {})
    if not isinstance(figures, dict):
        raise InputError(folder / "metrics.json", "must hold one JSON object")
    if truth is not None:
        path = read_full_path(folder / "trajectory.tum")
        try:
            figures |= path_scores(path, truth)
        except WhiskerSlamError as error:
            raise InputError(folder, str(error)) from None
    with atomic_folder(folder) as scratch:
        _write(scratch, folder, folder.resolve().name, figures, warnings)
    return figures


def _write(
    out: Path, saved: Path, name: str, figures: Mapping[str, Any], warnings: Sequence[str]
) -> None:
    model, config = load_map(saved), saved / "config.yaml"
    pictures = {"The object": png(_views(model)), "The experience graph": png(_graph(model))}
    settings = read_text(config, MAX_YAML_CHARACTERS) if config.exists() else ""
    (out / "metrics.json").write_text(json.dumps(figures, indent=2) + "\n")
    (out / "map.png").write_bytes(pictures["The object"])
    page = render_object_page(name, settings, figures, pictures, warnings)
    (out / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _own_axes(model: ObjectModel) -> tuple[Array, Array]:
    """The cloud's middle (3,) and its principal axes (3, 3), as rows, shortest first."""
    if len(model.points) < 3:
        return np.zeros(3), np.eye(3)
    short, _, long = np.linalg.eigh(np.cov(model.points.T))[1].T
    return model.points.mean(axis=0), np.array([short, long, np.cross(short, long)])


def _cameras(axes: Array) -> list[Array]:
    """Six views. Each has the rows: toward the viewer, to the right, and up."""
    a, b, c = axes
    front = [np.array(view) for view in ((a, b, c), (c, b, -a), (b, -a, c))]
    return front + [view * np.array([[-1], [-1], [1]]) for view in front]


def _views(model: ObjectModel) -> Figure:
    figure = Figure(figsize=(11, 7.4), layout="constrained")
    middle, axes = _own_axes(model)
    reach = 1050 * np.abs((model.points - middle) @ axes.T).max(initial=0.01)
    size = float(np.clip(100_000 / max(len(model.points), 1), 4, 40))
    titles = ("Broad side", "From above", "End on", "The back", "From below", "The other end")
    plots = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for plot, camera, title in zip(plots, _cameras(axes), titles, strict=True):
        places, normals = 1000 * (model.points - middle) @ camera.T, model.normals @ camera.T
        order = np.argsort(places[:, 0])
        order = order[normals[order, 0] > -0.1]  # Points that face away are on the far side.
        shade = normals[order] @ _LIGHT
        plot.scatter(*places[order, 1:].T, size, shade, cmap="copper", vmin=-0.3, vmax=1, lw=0)
        plot.set(title=title, aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
    figure.supxlabel("mm, along the cloud's principal axes. Points are shaded by their normals.")
    return figure


def _graph(model: ObjectModel) -> Figure:
    figure = Figure(figsize=(11, 4), layout="constrained")
    middle, axes = _own_axes(model)
    plots = figure.subplots(1, 3, sharex=True, sharey=True)
    for plot, camera in zip(plots, _cameras(axes), strict=False):
        cloud, nodes = (
            1000 * (p[:, :3] - middle) @ camera[1:].T for p in (model.points, model.experiences)
        )
        plot.plot(*cloud.T, ".", ms=1.5, color="0.7")
        closing = np.abs(np.diff(model.links, axis=1)[:, 0]) > 1
        for links, colour in ((model.links[~closing], ESTIMATE), (model.links[closing], ODOMETRY)):
            plot.plot(*nodes[links].T, color=colour, lw=0.7)
        plot.plot(*nodes.T, ".", ms=3, color=ESTIMATE)
        plot.set(aspect="equal")
    figure.supxlabel(
        "mm. Experiences are blue. Orange links lead to or from one that was revisited."
    )
    return figure
