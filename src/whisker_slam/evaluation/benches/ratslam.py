"""The RatSLAM core: its speed beside plain NumPy's, and loop closures on real pictures.

The pictures are RTAB-Map's `data/samples` and `samples_GT.bmp`, in a folder `images/indoor-loop`
under the one that WHISKER_SLAM_DATA names. Without them that table is left out.
"""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk, blank_contacts
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.trials import Trials
from whisker_slam.io.pictures import read_pictures
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.stages import build_estimator
from whisker_slam.slam.ratslam.attractor import EXCITATION, INHIBITION, Attractor
from whisker_slam.slam.ratslam.bank import Bank
from whisker_slam.slam.ratslam.estimator import RatSlam
from whisker_slam.slam.ratslam.records import Channel
from whisker_slam.slam.ratslam.settings import PoseCellSettings

logger = logging.getLogger(__name__)

_TEMPLATES, _ROWS, _COLUMNS, _SHIFT = 10_000, 20, 60, 4
_STEP = np.array([0.04, 0.01, 0.1])


def _milliseconds(work: Callable[[], object], repeats: int) -> float:
    """The median CPU time of five batches, after a call to compile."""
    work()
    batches = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            work()
        batches.append(1000 * (time.process_time() - start) / repeats)
    return float(np.median(batches))


def _dense_step(cells: Array, settings: PoseCellSettings) -> Array:
    """The same network, over every cell, by SciPy."""

    def blur(values: Array, weights: Array) -> Array:
        for axis in range(3):
            values = ndimage.convolve1d(values, weights, axis, mode="wrap")
        return values

    headings = np.exp(2j * np.pi * np.arange(len(cells)) / len(cells))
    moves = headings * complex(*_STEP[:2]) / settings.size
    layers = zip(cells, moves, strict=True)
    cells = np.array(
        [ndimage.shift(c, (m.imag, m.real), order=1, mode="grid-wrap") for c, m in layers]
    )
    cells = ndimage.shift(
        cells, (_STEP[2] * len(cells) / 2 / np.pi, 0, 0), order=1, mode="grid-wrap"
    )
    cells = blur(cells, EXCITATION)
    cells = np.maximum(cells - blur(cells, INHIBITION) - settings.inhibition, 0)
    return cells / cells.sum()


def _speed() -> dict[str, float]:
    rng, settings = np.random.default_rng(0), PoseCellSettings()
    network = Attractor(settings)

    def step(place: Array, energy: float) -> None:
        network.move(_STEP)
        network.inject(place, energy)
        network.settle()

    def dense() -> Array:
        return _dense_step(network.activity, settings)

    templates = rng.integers(0, 256, (_TEMPLATES + 1, _ROWS, _COLUMNS), np.uint8)
    view, templates = templates[0], templates[1:]
    bank, wanted = (
        Bank(Channel("view", _ROWS, _COLUMNS, 1, False, _SHIFT)),
        np.ones(_TEMPLATES, bool),
    )
    bank.extend(templates)
    wide = templates.astype(np.int16)

    def compare_plainly() -> Array:
        spans = [(max(s, 0), _COLUMNS - abs(s), max(-s, 0)) for s in range(-_SHIFT, _SHIFT + 1)]
        errors = (np.abs(wide[..., a : a + n] - view[:, b : b + n]) for a, n, b in spans)
        return np.min([error.mean(axis=(1, 2)) for error in errors], axis=0)

    return {
        "pose_cells_ms": _milliseconds(lambda: step(network.centre, settings.injection), 500),
        "pose_cells_numpy_ms": _milliseconds(dense, 10),
        "rivals_ms": _milliseconds(lambda: step(rng.random(3) * network.shape, 0.1), 200),
        "rivals_numpy_ms": _milliseconds(dense, 10),
        "view_match_ms": _milliseconds(lambda: bank.compare(view, wanted), 20),
        "view_match_numpy_ms": _milliseconds(compare_plainly, 1),
    }


def loop_closures(folder: Path, presets: tuple[str, ...] = ()) -> dict[str, float]:
    """How many frames of the indoor loop are matched to an earlier one, rightly and wrongly, at
    the time; and how many could be. It has no odometry, so each frame counts as a metre forward.
    """
    truth = next(read_pictures([(0.0, 0, folder / "samples_GT.bmp")])).pixels > 0
    files = [(float(k), 0, folder / "samples" / f"{k + 1}.jpg") for k in range(len(truth))]
    slam = build_estimator(load_settings(None, ("no_odometry", *presets), {"method": "visual"}))
    assert isinstance(slam, RatSlam)
    for picture in read_pictures(files):
        slam.step(Whisk(picture.t, np.array([picture.t, 0, 0]), blank_contacts(0), (picture,)))
    visits, made = slam.map.visits, slam.map.experiences["t"].astype(int)
    now, then = visits["t"].astype(int), made[visits["experience"]]
    closed = now - then > 1
    right = truth[now[closed], then[closed]]
    return {"true": right.sum(), "false": (~right).sum(), "possible": truth.any(axis=1).sum()}


def run(trials: Trials) -> BenchResult:
    """One process, whatever `trials` says."""
    figures = _speed()
    tasks = {
        "pose_cells": "21 by 21 by 36 pose cells, one step",
        "rivals": "The same, with a rival packet injected at every step",
        "view_match": "60 by 20 view, ±4, against 10,000 templates",
    }
    rows: list[list[str | float]] = [
        [task, figures[f"{name}_ms"], figures[f"{name}_numpy_ms"]] for name, task in tasks.items()
    ]
    headings = ["Task", "Ours", "NumPy and SciPy"]
    tables = [ResultTable("CPU time, ms", headings, rows)]
    folder = Path(os.environ.get("WHISKER_SLAM_DATA", "."), "images", "indoor-loop")
    if not folder.is_dir():
        logger.warning("no real pictures at %s; set WHISKER_SLAM_DATA to score on them", folder)
        return BenchResult(figures, tables)
    rows = []
    for rules, presets in (("confirmed", ()), ("plain", ("plain",))):
        counts = loop_closures(folder, presets)
        figures |= {f"{rules}_closures_{name}": count for name, count in counts.items()}
        rows.append([rules, *map(int, counts.values())])
    tables.append(
        ResultTable("Loop closures on real pictures", ["Rules", "True", "False", "Of"], rows)
    )
    return BenchResult(figures, tables)
