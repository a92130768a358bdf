"""Struckmeier et al. (2019), Table I: sight, touch and both, circling in the aliased arena.

Beyond the paper: laps that wobble, darkness, each part taken out in turn, and an arena in which
touch has something to tell at every step.
"""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from whisker_slam.core.world import World, upright
from whisker_slam.evaluation.bench import BenchResult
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
    VITA_TOLERANCE,
    ExperienceLog,
    rates,
    score_experiences,
)
from whisker_slam.evaluation.recording import Recording
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.worlds import load_world
from whisker_slam.sim.cameras import expose

_FIRST_SEED = 3000  # The settings were tuned on lower ones.
_PUBLISHED = {
    "visual": (4.4024, 0.121, 0.0, 0.9168, 1.8872),
    "tactile": (3.8129, 0.4643, 0.0, 1.1739, 1.5604),
    "vita": (0.4311, 0.7778, 1.0, 0.1445, 0.6404),
}
_NAMES = ("energy", "arr", "arcr", "lem_m", "lem_rad", "lem_aligned_m")
_CLOSURES = ("false_closures", "seeds_misled")
# Two wobbling laps differ by 71 mm and 7° (one standard deviation), which the paper's tolerance
# would count against every match. False closures are still judged by the paper's.
_WOBBLE_TOLERANCE = (0.25, math.radians(15))
_CASES = {  # variants and methods, for each run
    "lit": [
        *product((*RULES, "plain_strong"), _PUBLISHED),
        *product(("plain_no_cells", "plain_no_injection"), ["vita"]),
    ],
    "wobble": [
        *product(["confirmed"], _PUBLISHED),
        *product(("no_cells", "no_shifts", "no_rejection", "plain"), ["vita"]),
    ],
    "dark": list(product(RULES, ["visual", "vita"])),
    "fenced": list(product(("plain", "plain_strong"), _PUBLISHED)),
}
_TITLES = {
    "lit": "Exact laps of the aliased arena",
    "wobble": "Wobble of 50 mm and 5°; a match is correct within 0.25 m and 15°",
    "dark": "Lights out halfway",
    "fenced": "Exact laps inside a low, uneven fence",
}
_PANELS = 48  # of the fence
_GATE = 2  # panels left out on each side of the start, so that the whiskers calibrate in free air
_FENCE_RADII, _FENCE_HEIGHTS, _FENCE_SKEW = (1.70, 1.76), (0.17, 0.24), 0.3  # m, m, rad
_WALLS = 2.5  # m from the centre, beyond which all is wall or poster


def _lights_out(log: Recording, seed: int) -> Recording:
    """The same run, with what its cameras would have seen had it gone dark halfway."""
    camera, rng = load_settings("whiskeye").sim.camera, np.random.default_rng([seed, 3])
    whisks = list(log.whisks)
    for k in range(len(whisks) // 2, len(whisks)):
        dark = (replace(p, pixels=expose(0.0 * p.pixels, camera, rng)) for p in whisks[k].pictures)
        whisks[k] = replace(whisks[k], pictures=tuple(dark))
    return replace(log, whisks=whisks)


def _fenced(seed: int) -> World:
    """The arena's posters, with a ring of uneven panels, below the cameras, for its landmarks."""
    rng, arena = np.random.default_rng([seed, 4]), load_world(load_settings("whiskeye"))
    solids = [solid for solid in arena.solids if math.hypot(*solid.pose[:2, 3]) > _WALLS]
    for bearing in math.tau * np.arange(_GATE, _PANELS - _GATE + 1) / _PANELS:
        radius, skew = rng.uniform(*_FENCE_RADII), rng.uniform(-_FENCE_SKEW, _FENCE_SKEW)
        pose = radius * math.cos(bearing), radius * math.sin(bearing), bearing + skew
        solids.append(upright("box", pose, (0.1, 0.2, rng.uniform(*_FENCE_HEIGHTS))))
    return World("fenced", tuple(solids))


def _trial(seed: int) -> dict[Any, Figures]:
    logs = {
        "lit": drive("whiskeye", seed, {}),
        "wobble": drive("whiskeye", seed, wobble(0.05, 5)),
        "fenced": drive("whiskeye", seed, {}, _fenced(seed)),
    }
    logs["dark"] = _lights_out(logs["lit"], seed)
    results = {}
    for run, log in logs.items():
        touching = float(np.mean([whisk.contacts["hit"].any() for whisk in log.whisks]))
        results[ODOMETRY, "", run] = dead_reckoned(log) | {"touching": touching}
        for variant, method in _CASES[run]:
            experiences = mapped("whiskeye", variant, {"method": method}, log.whisks)
            figures = score_experiences(experiences, log.truth, VITA_TOLERANCE)
            if run == "wobble":
                labels = ExperienceLog.of(experiences, log.truth, _WOBBLE_TOLERANCE).labels
                figures["strict_arcr"] = figures["arcr"]
                figures["arr"], figures["arcr"] = rates(labels)
            results[variant, method, run] = figures
    return results


def run(trials: Trials) -> BenchResult:
    """Each seed is simulated three times, for four laps. Figures are means over seeds."""
    seeds = [(_FIRST_SEED + k,) for k in range(trials.count or SEEDS)]
    results, tables = Results(trials.map("Laps", _trial, seeds)), []
    for run, title in _TITLES.items():
        cases: dict[str, tuple[str, ...]] = {}
        for case in ((*pair, run) for pair in [(ODOMETRY, ""), *_CASES[run]]):
            cases["_".join(word for word in case if word not in ("confirmed", "lit", ""))] = case
        names = (*_NAMES, *_CLOSURES, "worst_arr", *["strict_arcr"] * (run == "wobble"))
        published = [("Paper", method, *row) for method, row in _PUBLISHED.items() if run == "lit"]
        share = results.summary((ODOMETRY, "", run), "touching")
        results.figures[f"{run}_touching"] = share
        heading = f"{title}; touching at {share:.0%} of whisks"
        tables.append(results.table(heading, cases, ("Method",), names, published))
    figures = results.figures
    for name in ("arr", "arcr", "false_closures"):
        figures[f"{name}_wobble_50mm"] = figures[f"vita_wobble_{name}"]
    energies = results.column((ODOMETRY, "", "lit"), "energy")
    figures["odometry_seeds_within_paper_energy"] = int((energies <= _PUBLISHED["vita"][0]).sum())
    return BenchResult(figures, tables)
