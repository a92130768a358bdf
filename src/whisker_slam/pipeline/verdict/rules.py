"""From the signs of a run to a verdict."""

from dataclasses import dataclass
from typing import Any, Literal, cast

from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.verdict.causes import mended_faults, odometry_fault
from whisker_slam.pipeline.verdict.signs import Signs, signs_of

Grade = Literal["good", "doubtful", "bad"]
_GRADES: tuple[Grade, ...] = ("good", "doubtful", "bad")

# Each pair is the value past which a run is doubtful, and past which it is bad.
_IN_FREE_SPACE = 0.03, 0.08
_NOISE_RATIO = 2.2, float("inf")
_EXPECTED_ERROR = 0.046, float("inf")  # m
_DISAGREEMENT = 0.05, float("inf")  # m; the better of the two maps may still be right
_CORRECTIONS = 0.22, 0.35
_LOST = 0.15, 0.5
_UNMATCHED = 0.3, 0.5
_LEAST_TOUCHES = 20
_LEAST_CONFIRMED = 0.25  # for a method that reports the error to expect
_LEAST_CONFIRMED_OTHERWISE = 0.7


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
    apart = summary.get("seed_disagreement_m", 0.0)
    measures = [
        (
            signs.in_free_space,
            _IN_FREE_SPACE,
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
            _DISAGREEMENT,
            f"Mapping the log a second time gave a path {1000 * apart:.0f} mm from the first, so "
            "some surfaces may be matched wrongly. The one that fits better was kept.",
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
    findings = [(sum(value > limit for limit in limits), text) for value, limits, text in measures]
    needed = _LEAST_CONFIRMED if expected is not None else _LEAST_CONFIRMED_OTHERWISE
    if signs.ends_lost:
        findings.append((1, "It was still lost at the end."))
    if signs.confirmed < needed and not (known_map and expected is not None):
        text = f"Only {signs.confirmed:.0%} of the touches were confirmed by a second visit, "
        findings.append((1, text + "which is too few to check the map by."))
    return [finding for finding in findings if finding[0]]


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
