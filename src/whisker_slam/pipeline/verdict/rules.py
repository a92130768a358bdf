"""From the signs of a run to a verdict.

A wrong map seldom shows one strong sign, but several weak ones. So the signs' strengths are added
in quadrature, and a run is doubtful if they come to more than 1.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, cast

from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.verdict.causes import mended_faults, odometry_fault
from whisker_slam.pipeline.verdict.signs import Signs, signs_of

Grade = Literal["good", "doubtful", "bad"]
_GRADES: tuple[Grade, ...] = ("good", "doubtful", "bad")


@dataclass(frozen=True)
class _Limits:
    """The values of a sign that mean nothing, that alone are doubtful, and that are bad."""

    usual: float
    doubtful: float
    bad: float = math.inf

    def strength(self, value: float) -> float:
        """0 at the usual value, and 1 at the doubtful one."""
        return max((value - self.usual) / (self.doubtful - self.usual), 0.0)


_IN_FREE_SPACE = _Limits(0.0, 0.06, 0.08)
_UNCONFIRMED = _Limits(0.7, 0.94)
# A method that does not report the error to expect must do better on those two.
_IN_FREE_SPACE_OTHERWISE = _Limits(0.0, 0.03, 0.08)
_UNCONFIRMED_OTHERWISE = _Limits(0.25, 0.3)
_NOISE_RATIO = _Limits(1.0, 4.2)
_EXPECTED_ERROR = _Limits(0.0, 0.055)  # m
_AMBIGUITY = _Limits(0.0, 0.125)  # m; never bad, as the better map may still be right
_CORRECTIONS = _Limits(0.1, 0.22, 0.35)
_LOST = _Limits(0.0, 0.15, 0.5)
_UNMATCHED = _Limits(0.1, 0.3, 0.5)
_WORTH_NAMING = 0.5  # share of the strongest sign's strength
_LEAST_TOUCHES = 20


@dataclass(frozen=True)
class Verdict:
    """A grade, and sentences that give the reasons for it, the weightiest first."""

    grade: Grade
    reasons: list[str]

    def figures(self) -> dict[str, Any]:
        """Its entries in `metrics.json`."""
        return {"verdict": self.grade, "verdict_reasons": self.reasons}


def _findings(signs: Signs, summary: dict[str, float], known_map: bool) -> list[tuple[int, str]]:
    """Each cause for doubt, with 1 for doubtful or 2 for bad."""
    expected, unmatched = (
        summary.get("expected_error_m"),
        1 - summary.get("matched_hit_fraction", 1),
    )
    wrong_map = "; it may be the wrong map, or the wrong start" * known_map
    noise = summary.get("odometry_noise_ratio", 1)
    apart = summary.get("ambiguity_m", 0.0)
    measures = [
        (
            signs.in_free_space,
            _IN_FREE_SPACE_OTHERWISE if expected is None else _IN_FREE_SPACE,
            f"{signs.in_free_space:.0%} of the touches are in space that was swept free at another "
            "time, so some walls are misplaced or things have moved.",
        ),
        (unmatched, _UNMATCHED, f"{unmatched:.0%} of the contacts are on no surface{wrong_map}."),
        (signs.lost, _LOST, f"It was lost for {signs.lost:.0%} of the run{wrong_map}."),
        (
            signs.corrections,
            _CORRECTIONS,
            f"The path differs from odometry by {signs.corrections:.0%} of the distance driven, "
            "which is more than drift explains.",
        ),
        (
            apart,
            _AMBIGUITY,
            f"Another path, {1000 * apart:.0f} mm from this one, fits nearly as well, so "
            "some surfaces may be matched wrongly.",
        ),
        (
            noise,
            _NOISE_RATIO,
            f"Odometry had to be taken as {noise**0.5:.1f} times as noisy as a poor base's.",
        ),
        (
            expected or 0.0,
            _EXPECTED_ERROR,
            f"The touches fix the path only to about {1000 * (expected or 0):.0f} mm. "
            "Touch more, and come back to corners that were felt before.",
        ),
    ]
    if not known_map or expected is None:
        text = f"Only {signs.confirmed:.0%} of the touches were confirmed by a second visit, "
        limits = _UNCONFIRMED_OTHERWISE if expected is None else _UNCONFIRMED
        measures.append(
            (1 - signs.confirmed, limits, text + "which is too few to check the map by.")
        )
    graded = sorted(
        (
            (limits.strength(value), 1 + (value > limits.bad), text)
            for value, limits, text in measures
        ),
        reverse=True,
    )
    named = min(_WORTH_NAMING * graded[0][0], 1.0)
    in_doubt = math.hypot(*(strength for strength, _, _ in graded)) > 1
    findings = [(grade, text) for strength, grade, text in graded if in_doubt and strength >= named]
    return findings + [(1, "It was still lost at the end.")] * signs.ends_lost


def judge(mapper: Mapper) -> Verdict:
    """The verdict on a run so far."""
    path, history = mapper.estimator.path(), mapper.history()
    if not len(path) or (signs := signs_of(path, history)).touches < _LEAST_TOUCHES:
        return Verdict(
            "doubtful", ["There was too little touch to tell whether the path is right."]
        )
    summary = dict(history.summary)
    findings = _findings(signs, summary, mapper.localizing)
    if fault := odometry_fault(path.t, history):
        findings.insert(0, (2 if findings else 1, fault))
    findings.sort(key=lambda finding: -finding[0])
    whiskers = cast(list[dict[str, Any]], mapper.estimator.documents().get("whiskers.json", []))
    worst = findings[0][0] if findings else 0
    # What was learned from a wrong map would blame the wrong cause.
    notes = mended_faults(summary, whiskers) if worst < 2 else []
    agreement = (
        "The contacts agree with the map."
        if mapper.localizing
        else (f"{signs.confirmed:.0%} of the touches were confirmed by a second visit.")
    )
    if "expected_error_m" in summary:
        agreement += f" Expect an error of about {1000 * summary['expected_error_m']:.0f} mm."
    return Verdict(_GRADES[worst], ([text for _, text in findings] or [agreement]) + notes)
