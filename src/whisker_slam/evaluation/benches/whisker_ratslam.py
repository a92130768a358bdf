"""Salman and Pearson (2016): ten circuits over the maze, by each way of whisking and of imaging.

Beyond the paper: laps that wobble, each part taken out in turn, and a route that never returns.
"""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from whisker_slam.core.poses import between, compose
from whisker_slam.core.world import World, upright
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.benches._ratslam import (
    ODOMETRY,
    RULES,
    SEEDS,
    Figures,
    Results,
    dead_reckoned,
    drive,
    mapped,
    wobble,
)
from whisker_slam.evaluation.metrics.experiences import (
    WHISKER_TOLERANCE,
    ExperienceLog,
    Label,
    score_experiences,
)
from whisker_slam.evaluation.recording import Recording
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings

_FIRST_SEED = 2000  # The settings were tuned on lower ones.
_WHISKING = ("open_loop", "rcp")
_DEFAULT = ("confirmed", "rcp", "contact_points")
_EXACT = [_DEFAULT, *product(RULES, _WHISKING, ("max_angle", "contact_angle"))]
_ABLATED = [(name, "rcp", "contact_angle") for name in ("plain_no_cells", "plain_no_injection")]
_WOBBLED = ("confirmed", "no_cells", "no_shifts", "no_geometry", "no_rejection", "plain")
_PUBLISHED: list[list[str | float]] = [
    ["Paper", "open_loop", "max_angle", 0.1765, "", 0.1916],
    ["Paper", "rcp", "max_angle", 0.2257, "", 0.1568],
]
_METHOD = {"method": "whisker-ratslam"}
_START_SPREAD = 0.015  # m
_SKIPPED = 35  # whisks cut out by a kidnapping: over a third of a circuit
_PATIENCE = 95  # whisks, or one circuit, after which it counts as not having recovered
_CELL, _CELLS, _WALL = 0.18, 16, (0.192, 0.012, 0.05)  # of a micromouse maze, m
_ROWS = 6  # that the route through it sweeps, two cells apart


def _strain(log: Recording) -> Figures:
    rows = np.concatenate([whisk.contacts for whisk in log.whisks])
    peaks = rows["strain"][rows["hit"] > 0]
    high, peak = np.nanpercentile(peaks, (99, 100))
    return {"mean": float(np.nanmean(peaks)), "p99": float(high), "peak": float(peak)}


def _score(log: Recording, variant: str, image: str | None = None) -> Figures:
    if variant == ODOMETRY:
        return dead_reckoned(log)
    given = _METHOD | ({"ratslam.image": image} if image else {})
    experiences = mapped("ur10", variant, given, log.whisks)
    return score_experiences(experiences, log.truth, WHISKER_TOLERANCE)


def _kidnap(log: Recording, variant: str, at: int) -> Figures:
    """The log skips ahead, as in the paper, and odometry shows nothing of it."""
    before, after = log.whisks[:at], log.whisks[at + _SKIPPED :]
    left, arrived = before[-1].odometry, log.whisks[at + _SKIPPED - 1].odometry
    after = [replace(w, odometry=compose(left, between(arrived, w.odometry))) for w in after]
    if variant == ODOMETRY:
        t = np.array([whisk.t for whisk in before + after])
        truth = replace(log.truth, t=t, poses=log.truth.at(t))
        return dead_reckoned(Recording(before + after, truth)) | {"recovered": 0}
    experiences = mapped("ur10", variant, _METHOD, before + after)
    entries = ExperienceLog.of(experiences, log.truth, WHISKER_TOLERANCE)
    # Only an experience from before the kidnapping shows that it knows where it is.
    old = entries.ids <= entries.ids[entries.t < after[0].t].max()
    found = entries.t[old & (entries.labels == Label.CORRECT) & (entries.t >= after[0].t)]
    whisks = int(np.searchsorted([w.t for w in after], found[0])) + 1 if len(found) else math.inf
    figures = score_experiences(experiences, log.truth, WHISKER_TOLERANCE)
    recovered = whisks <= _PATIENCE
    return figures | {"recovered": recovered, "whisks": whisks if recovered else math.nan}


def _sweep(seed: int) -> Recording:
    """Back and forth over a random maze, in step with its lattice, so that every row feels like
    the others and any closure is false.
    """
    rng, walls = np.random.default_rng([seed, 4]), []
    for along, across, turned in product(range(_CELLS), range(_CELLS + 1), (False, True)):
        x, y = _CELL * (along + 0.5), _CELL * across
        if rng.random() < 0.5:
            walls.append(upright("box", (y, x, math.pi / 2) if turned else (x, y, 0), _WALL))
    width, gap = _CELL * (_CELLS - 3), 2 * _CELL
    corners = [(width * (1 - row % 2), gap * (row + k)) for row in range(_ROWS) for k in (0, 1)]
    circuit = {"laps": [1], "waypoints": np.ravel(corners[:-1]).tolist()}
    given = {f"behavior.circuit.{name}": value for name, value in circuit.items()}
    log = drive("ur10", seed, given, World("maze", tuple(walls), (1.5 * _CELL, 1.75 * _CELL, 0)))
    # The circuit's last leg, which leads home, is left out.
    last = log.truth.poses[:, 1] > log.truth.poses[:, 1].max() - _CELL / 4
    end = np.flatnonzero(last)[-1]
    truth = replace(log.truth, t=log.truth.t[:end], poses=log.truth.poses[:end])
    return Recording(log.whisks[:end], truth)


def _trial(seed: int) -> dict[Any, Figures]:
    rng = np.random.default_rng([seed, 3])
    start = np.add(load_settings("ur10").sim.start, (*rng.uniform(-1, 1, 2) * _START_SPREAD, 0))
    given, results = {"sim.start": start.tolist()}, dict[Any, Figures]()
    logs = {
        w: drive("ur10", seed, given | {"behavior.whisking.rcp": w == "rcp"}) for w in _WHISKING
    }
    results |= {whisking: _strain(log) for whisking, log in logs.items()}
    for case in [(ODOMETRY, "rcp", ""), *_EXACT, *_ABLATED]:
        results[case] = _score(logs[case[1]], case[0], case[2])
    at = int(rng.integers(165, 185))  # late in the second circuit
    results |= {(name, "kidnap"): _kidnap(logs["rcp"], name, at) for name in (ODOMETRY, *RULES)}
    log = drive("ur10", seed, given | wobble(0.02, 2))
    results |= {(name, "wobble"): _score(log, name) for name in (ODOMETRY, *_WOBBLED)}
    log = _sweep(seed)
    return results | {(name, "sweep"): _score(log, name) for name in (ODOMETRY, *RULES)}


def run(trials: Trials) -> BenchResult:
    """Each seed is simulated four times. Figures are means over seeds."""
    seeds = [(_FIRST_SEED + k,) for k in range(trials.count or SEEDS)]
    results = Results(trials.map("Circuits", _trial, seeds))
    names = ("arr", "arcr", "energy", "false_closures")
    fuller = (*names, "seeds_misled", "worst_arr", "worst_arcr", "worst_energy")

    def cases(experiment: str, variants: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
        return {
            f"{name}_{experiment}".removeprefix("confirmed_"): (name, experiment)
            for name in (ODOMETRY, *variants)
        }

    exact: dict[str, tuple[str, ...]] = {ODOMETRY: (ODOMETRY, "rcp", "")}
    exact |= {"_".join(case): case for case in _EXACT + _ABLATED}
    kidnap = f"Kidnapped {_SKIPPED} whisks ahead, and given {_PATIENCE} to recover"
    tables = [
        results.table("Exact laps", exact, ("Whisking", "Image"), fuller, _PUBLISHED),
        results.table("Wobble of 20 mm and 2°", cases("wobble", _WOBBLED), (), fuller),
        results.table(kidnap, cases("kidnap", RULES), (), ("recovered", "whisks", *names)),
        results.table("A route that never returns", cases("sweep", RULES), (), fuller[2:5]),
    ]
    figures, rows = results.figures, list[list[str | float]]()
    for name in names:
        figures[name] = results.summary(_DEFAULT, name)
        figures[f"{name}_wobble_20mm"] = results.summary(("confirmed", "wobble"), name)
    for whisking in _WHISKING:
        strain = {kind: results.summary(whisking, kind) for kind in ("mean", "p99", "peak")}
        figures |= {f"{whisking}_strain_{kind}": value for kind, value in strain.items()}
        rows.append([whisking, *(f"{value:.0f}" for value in strain.values())])
    headings = ["Whisking", "Mean over contacts", "99th percentile", "Largest in a run"]
    return BenchResult(figures, [*tables, ResultTable("Peak strain, counts", headings, rows)])
