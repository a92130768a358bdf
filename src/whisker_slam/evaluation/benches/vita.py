"""Struckmeier et al. (2019), Table I: sight, touch and both, circling in the aliased arena."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from whisker_slam.core.records import Whisk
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
from whisker_slam.evaluation.metrics.experiences import VITA_TOLERANCE, score_experiences
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.sim.cameras import expose

_PUBLISHED = {
    "visual": (4.4024, 0.121, 0.0, 0.9168, 1.8872),
    "tactile": (3.8129, 0.4643, 0.0, 1.1739, 1.5604),
    "vita": (0.4311, 0.7778, 1.0, 0.1445, 0.6404),
}
_NAMES = ("energy", "arr", "arcr", "lem_m", "lem_rad", "lem_aligned_m", "false_closures")
_LIT = list(product(RULES, _PUBLISHED, ["lit"]))
_DARK = list(product(RULES, ["visual", "vita"], ["dark"]))


def _lights_out(whisks: list[Whisk], seed: int) -> list[Whisk]:
    """The same run, with what its cameras would have seen had it gone dark halfway."""
    camera, rng = load_settings("whiskeye").sim.camera, np.random.default_rng([seed, 3])

    def darken(whisk: Whisk) -> Whisk:
        dark = (replace(p, pixels=expose(0.0 * p.pixels, camera, rng)) for p in whisk.pictures)
        return replace(whisk, pictures=tuple(dark))

    return whisks[: len(whisks) // 2] + [darken(whisk) for whisk in whisks[len(whisks) // 2 :]]


def _trial(seed: int) -> dict[Any, Figures]:
    log = drive("whiskeye", seed, {})
    whisks = {"lit": log.whisks, "dark": _lights_out(log.whisks, seed)}
    results = {}
    for rules, method, light in _LIT + _DARK:
        slam = mapped("whiskeye", rules, {"method": method}, whisks[light])
        results[rules, method, light] = score_experiences(slam.map, log.truth, VITA_TOLERANCE)
    return results


def run(trials: Trials) -> BenchResult:
    """Each seed is simulated once, for four laps. Figures are means over seeds."""
    count = trials.count or SEEDS
    results = trials.map("Laps", _trial, [(FIRST_SEED + k,) for k in range(count)])
    headings = ["Rules", "Method", "Energy", "ARR", "ARCR", "LEM, m", "LEM, rad"]
    headings += ["LEM aligned, m", "False closures", "Seeds with any"]
    figures, tables = {"trials": float(count)}, []
    for title, cases in (("Simulated aliased arena", _LIT), ("Lights out halfway", _DARK)):
        rows: list[list[str | float]] = []
        for case in cases:
            means = {name: mean(results, case, name) for name in _NAMES}
            means["seeds_misled"] = int(np.count_nonzero(column(results, case, "false_closures")))
            prefix = "_".join(word for word in case if word not in ("confirmed", "lit"))
            figures |= {f"{prefix}_{name}": value for name, value in means.items()}
            rows.append([*case[:2], *means.values()])
        if cases is _LIT:
            rows += [["paper", method, *row, "", "", ""] for method, row in _PUBLISHED.items()]
        tables.append(ResultTable(f"{title}, {count} seeds", headings, rows))
    return BenchResult(figures, tables)
