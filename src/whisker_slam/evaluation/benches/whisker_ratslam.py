"""Salman and Pearson (2016): ten circuits over the maze, by each way of whisking and of imaging."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from whisker_slam.core.poses import between, compose
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.benches._ratslam import (
    FIRST_SEED,
    RULES,
    SEEDS,
    Figures,
    column,
    drive,
    mapped,
    mean,
)
from whisker_slam.evaluation.metrics.experiences import (
    WHISKER_TOLERANCE,
    ExperienceLog,
    Label,
    energy,
    score_experiences,
)
from whisker_slam.evaluation.recording import Recording
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings

_WHISKING = ("open_loop", "rcp")
_IMAGES = ("max_angle", "contact_angle")
_DEFAULT = ("confirmed", "rcp", "contact_angle")
_PUBLISHED = {("open_loop", "max_angle"): "0.177, 0.192", ("rcp", "max_angle"): "0.226, 0.157"}
_METHOD = {"method": "whisker-ratslam"}
_START_SPREAD = 0.015  # m
_SKIPPED = 35  # whisks cut out by a kidnapping: over a third of a circuit
_PATIENCE = 95  # whisks, or one circuit, after which it counts as not having recovered


def _strain(log: Recording) -> Figures:
    rows = np.concatenate([whisk.contacts for whisk in log.whisks])
    peaks = rows["strain"][rows["hit"] > 0]
    high, peak = np.nanpercentile(peaks, (99, 100))
    return {"mean": float(np.nanmean(peaks)), "p99": float(high), "peak": float(peak)}


def _kidnap(log: Recording, rules: str, at: int) -> Figures:
    """The log skips ahead, as in the paper, and odometry shows nothing of it."""
    before, after = log.whisks[:at], log.whisks[at + _SKIPPED :]
    left, arrived = before[-1].odometry, log.whisks[at + _SKIPPED - 1].odometry
    after = [replace(w, odometry=compose(left, between(arrived, w.odometry))) for w in after]
    slam = mapped("ur10", rules, _METHOD, before + after)
    entries = ExperienceLog.of(slam.map, log.truth, WHISKER_TOLERANCE)
    # Only an experience from before the kidnapping shows that it knows where it is.
    old = entries.ids <= entries.ids[entries.t < after[0].t].max()
    found = entries.t[old & (entries.labels == Label.CORRECT) & (entries.t >= after[0].t)]
    whisks = int(np.searchsorted([w.t for w in after], found[0])) + 1 if len(found) else math.inf
    figures = score_experiences(slam.map, log.truth, WHISKER_TOLERANCE)
    recovered = whisks <= _PATIENCE
    return figures | {"recovered": recovered, "whisks": whisks if recovered else math.nan}


def _trial(seed: int) -> dict[Any, Figures]:
    rng = np.random.default_rng([seed, 3])
    start = np.add(load_settings("ur10").sim.start, (*rng.uniform(-1, 1, 2) * _START_SPREAD, 0))
    results: dict[Any, Figures] = {}
    for whisking in _WHISKING:
        given = {"behavior.whisking.rcp": whisking == "rcp", "sim.start": start.tolist()}
        log = drive("ur10", seed, given)
        results[whisking] = _strain(log) | {"energy": energy(log.odometry.poses, log.truth.poses)}
        for rules, image in product(RULES, _IMAGES):
            slam = mapped("ur10", rules, _METHOD | {"ratslam.image": image}, log.whisks)
            results[rules, whisking, image] = score_experiences(
                slam.map, log.truth, WHISKER_TOLERANCE
            )
    at = int(rng.integers(165, 185))  # late in the second circuit
    return results | {(rules, "kidnap"): _kidnap(log, rules, at) for rules in RULES}


def run(trials: Trials) -> BenchResult:
    """Each seed is simulated once for each way of whisking. Figures are means over seeds."""
    count = trials.count or SEEDS
    results = trials.map("Circuits", _trial, [(FIRST_SEED + k,) for k in range(count)])
    names = ("arr", "arcr", "energy", "false_closures")
    figures = {"trials": float(count)} | {name: mean(results, _DEFAULT, name) for name in names}
    rows: list[list[str | float]] = []
    for case in product(RULES, _WHISKING, _IMAGES):
        means = {name: mean(results, case, name) for name in names}
        figures |= {"_".join([*case, name]): value for name, value in means.items()}
        worst = column(results, case, "arcr").min(initial=1), column(results, case, "energy").max()
        published = _PUBLISHED.get(case[1:], "") if case[0] == "plain" else ""
        rows.append([*case, *means.values(), *map(float, worst), published])
    headings = ["Rules", "Whisking", "Image", "ARR", "ARCR", "Energy", "False closures"]
    headings += ["Worst ARCR", "Worst energy", "Paper: ARR, energy"]
    figures["odometry_energy"] = mean(results, "rcp", "energy")
    title = f"Simulated maze, {count} seeds; odometry's energy is {figures['odometry_energy']:.3g}"
    tables = [ResultTable(title, headings, rows)]

    rows = []
    for whisking in _WHISKING:
        kinds = ("mean", "p99", "peak")
        strain = {f"{whisking}_strain_{kind}": mean(results, whisking, kind) for kind in kinds}
        figures |= strain
        rows.append([whisking, *(f"{value:.0f}" for value in strain.values())])
    headings = ["Whisking", "Mean over contacts", "99th percentile", "Largest in a run"]
    tables.append(ResultTable("Peak strain, counts", headings, rows))

    rows = []
    for rules in RULES:
        means = {n: mean(results, (rules, "kidnap"), n) for n in ("recovered", "whisks", *names)}
        prefix = "kidnap" if rules == _DEFAULT[0] else f"{rules}_kidnap"
        figures |= {f"{prefix}_{name}": value for name, value in means.items()}
        rows.append([rules, *means.values()])
    headings = ["Rules", f"Recovered in {_PATIENCE} whisks", "Whisks taken", "ARR", "ARCR"]
    title = f"Kidnapped {_SKIPPED} whisks ahead, with RCP and contact angles"
    tables.append(ResultTable(title, [*headings, "Energy", "False closures"], rows))
    return BenchResult(figures, tables)
