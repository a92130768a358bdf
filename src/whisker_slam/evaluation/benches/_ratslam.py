"""What the Whisker-RatSLAM and ViTa-SLAM benches share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from whisker_slam.behavior.circuit import Plan
from whisker_slam.core.records import Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.evaluation.bench import ResultTable
from whisker_slam.evaluation.metrics.experiences import score_path
from whisker_slam.evaluation.recording import Recording, record
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.senses import Senses
from whisker_slam.pipeline.stages import load_robot
from whisker_slam.slam.ratslam.estimator import RatSlam
from whisker_slam.slam.ratslam.experience_map import ExperienceMap

SEEDS = 20
RULES = ("confirmed", "plain")
ODOMETRY = "odometry"  # in place of a variant
Figures = dict[str, float]
_SPEED_SPREAD = 0.04  # between seeds
_SPEED_WOBBLE = 0.1  # within a run


@dataclass(frozen=True)
class Variant:
    """One set of rules, with a part of it changed or taken out."""

    title: str
    presets: tuple[str, ...] = ()
    overrides: Mapping[str, Any] = field(default_factory=dict)
    rejects: bool = True  # If not, even the default rules get the papers' map.


# If any place in the network agrees, an experience is simply a template.
_NO_CELLS = {"ratslam.pose_cells.agreement": 1e9}
_NO_SHIFTS = {"ratslam.view.shift": 0, "ratslam.contact_points.shift": 0}
_INJECTION = "ratslam.pose_cells.injection"
VARIANTS = {
    "confirmed": Variant("Default"),
    "no_cells": Variant("Default, no pose cells", (), _NO_CELLS),
    "no_shifts": Variant("Default, no shifts", (), _NO_SHIFTS),
    "no_geometry": Variant("Default, the paper's image", (), {"ratslam.image": "contact_angle"}),
    "no_rejection": Variant("Default, the papers' map", rejects=False),
    "plain": Variant("Plain", ("plain",)),
    "plain_no_cells": Variant("Plain, no pose cells", ("plain",), _NO_CELLS),
    "plain_no_injection": Variant("Plain, no injection", ("plain",), {_INJECTION: 0.0}),
    "plain_strong": Variant("Plain, triple injection", ("plain",), {_INJECTION: 0.09}),
}
_HEADINGS = {
    "arr": "ARR",
    "arcr": "ARCR",
    "strict_arcr": "ARCR at the paper's tolerance",
    "energy": "Energy",
    "lem_m": "LEM, m",
    "lem_rad": "LEM, rad",
    "lem_aligned_m": "LEM aligned, m",
    "false_closures": "False closures",
    "seeds_misled": "Seeds with any",
    "worst_arr": "Worst ARR",
    "worst_arcr": "Worst ARCR",
    "worst_energy": "Worst energy",
    "recovered": "Share recovered",
    "whisks": "Whisks taken",
}


def wobble(position: float, degrees: float) -> dict[str, float]:
    """Settings for laps that stray by these standard deviations, and whose speed varies too."""
    spreads = {"position": position, "heading": math.radians(degrees), "speed": _SPEED_WOBBLE}
    return {f"behavior.circuit.wobble.{name}": spread for name, spread in spreads.items()}


def drive(
    robot: str, seed: int, overrides: Mapping[str, Any], world: World | None = None
) -> Recording:
    """The robot's whole circuit. Each seed has its own speed, so whisks fall in other places."""
    pace = 1 + np.random.default_rng([seed, 2]).uniform(-_SPEED_SPREAD, _SPEED_SPREAD)
    speed = pace * load_settings(robot).behavior.circuit.speed
    given = {"seed": seed, "behavior.circuit.speed": speed, **overrides}
    settings = load_settings(robot, (), given)
    duration = settings.sensing.calibration_time + Plan(settings.behavior.circuit).lap_ends[-1]
    return record(load_settings(robot, (), given | {"sim.duration": duration}), world)


@cache
def _model(robot: str) -> RobotModel:
    return load_robot(load_settings(robot))


def mapped(
    robot: str, variant: str, overrides: Mapping[str, Any], whisks: Sequence[Whisk]
) -> ExperienceMap:
    """The map that one of `VARIANTS` makes of the whisks."""
    chosen = VARIANTS[variant]
    settings = load_settings(robot, chosen.presets, {**overrides, **chosen.overrides})
    reach = settings.behavior.whisking.protracted
    senses = Senses(settings.method, settings.ratslam, _model(robot), reach)
    slam = RatSlam(settings.ratslam, senses.channels, senses)
    if not chosen.rejects:
        slam.map = ExperienceMap(settings.ratslam)
    for whisk in whisks:
        slam.step(whisk)
    slam.finish()
    return slam.map


def dead_reckoned(log: Recording) -> Figures:
    """The scores of odometry alone, which never re-localises."""
    return score_path(log.odometry.poses, log.truth.poses) | {"arr": 0.0, "false_closures": 0}


class Results:
    """Every seed's figures for every case, and the `figures` that have been put in tables."""

    def __init__(self, trials: Sequence[Mapping[Any, Figures]]) -> None:
        self._trials = trials
        self.figures: Figures = {"trials": float(len(trials))}

    def column(self, case: Any, name: str) -> np.ndarray:
        """One figure of one case, for each seed on which it is defined."""
        values = np.array([trial[case].get(name, np.nan) for trial in self._trials], float)
        return values[np.isfinite(values)]

    def summary(self, case: Any, name: str) -> float:
        """The mean over seeds, a `worst_` figure, or `seeds_misled`. NaN if it is never defined."""
        if name == "seeds_misled":
            return int(np.count_nonzero(self.column(case, "false_closures")))
        values = self.column(case, name.removeprefix("worst_"))
        if not len(values):
            return math.nan
        if name.startswith("worst_"):
            return float(values.max() if name == "worst_energy" else values.min())
        return float(values.mean())

    def table(
        self,
        title: str,
        cases: Mapping[str, tuple[str, ...]],
        labels: Sequence[str],
        names: Sequence[str],
        published: Sequence[Sequence[str | float]] = (),
    ) -> ResultTable:
        """A row for each case, whose key begins its figures' names. A case is its variant, and then
        one word for each of `labels`; any further words are not shown.
        """
        rows: list[Sequence[str | float]] = []
        for prefix, case in cases.items():
            values = {name: self.summary(case, name) for name in names}
            self.figures |= {f"{prefix}_{name}": value for name, value in values.items()}
            rules = "Odometry alone" if case[0] == ODOMETRY else VARIANTS[case[0]].title
            cells = ("" if math.isnan(value) else value for value in values.values())
            rows.append([rules, *case[1 : 1 + len(labels)], *cells])
        headings = ["Rules", *labels, *(_HEADINGS[name] for name in names)]
        rows += [[*row, *[""] * (len(headings) - len(row))] for row in published]
        return ResultTable(f"{title}, {len(self._trials)} seeds", headings, rows)
