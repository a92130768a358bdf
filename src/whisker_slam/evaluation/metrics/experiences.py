"""The metrics of Salman and Pearson (2016) and Struckmeier et al. (2019), for experience maps."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from whisker_slam.core.poses import Array, Trajectory, between, compose, wrap
from whisker_slam.evaluation.metrics import align
from whisker_slam.slam.ratslam.experience_map import ExperienceMap
from whisker_slam.slam.ratslam.records import NONE

WHISKER_TOLERANCE = (0.1, math.radians(25))  # m and rad, within which a re-localisation is correct
VITA_TOLERANCE = (0.08, math.radians(4.6))
_MOST_POSES = 1000  # in the energy, whose pairs grow as their square


class Label(IntEnum):
    """What an entry in the log of experiences was."""

    BASE = 0
    VALID = 1  # new, after a correct re-localisation
    INVALID = 2  # new, after an incorrect one
    CORRECT = 3
    INCORRECT = 4


def label_experiences(ids: Array, truth: Array, base: int, tolerance: tuple[float, float]) -> Array:
    """Algorithm 1 of Salman and Pearson, for a log of experiences (n,) at true poses (n, 3).

    The first `base` entries are the base set. As printed, line 25 can never hold, so it is read as
    "and not", like line 11.
    """
    labels, log = np.full(len(ids), Label.BASE), ids.tolist()
    last = {experience: i for i, experience in enumerate(log[:base])}
    trusted, revisited, confirmed, sound = set(last), set(), set(), True
    for i in range(base, len(log)):
        now, before = log[i], log[i - 1] if i else None
        if now in last and (now != before or now in revisited):
            revisited.add(now)
            x, y, turn = between(truth[last[now]], truth[i])
            near = math.hypot(x, y) < tolerance[0] and abs(turn) < tolerance[1]
            sound = now in trusted and near and not (now == before and now in confirmed)
            labels[i] = Label.CORRECT if sound else Label.INCORRECT
            if sound:
                confirmed.add(now)
        else:
            labels[i] = Label.VALID if sound else Label.INVALID
        if sound:
            trusted.add(before)
        last[now] = i
    return labels


def rates(labels: Array) -> tuple[float, float]:
    """ARR, the share of re-localisations after the base set, and ARCR, the share of those that
    were correct. Either is NaN if it is a share of nothing.
    """
    later, again = (labels != Label.BASE).sum(), (labels >= Label.CORRECT).sum()
    correct = (labels == Label.CORRECT).sum()
    return float(again / later) if later else math.nan, float(
        correct / again
    ) if again else math.nan


def energy(poses: Array, truth: Array) -> float:
    """The mean, over all pairs of poses (n, 3), of the squared error in one's position in the
    other's frame (m), plus that in their relative heading (rad).
    """
    picked = np.linspace(0, len(poses) - 1, min(len(poses), _MOST_POSES)).astype(int)
    if len(picked) < 2:
        return math.nan
    a, b = poses[picked], truth[picked]
    error = between(between(b[:, None], b), between(a[:, None], a))
    return float(np.square(error).sum() / (len(a) * (len(a) - 1)))


def lem(poses: Array, truth: Array) -> tuple[float, float]:
    """The localisation error metric: RMS errors of position (m) and heading (rad), as they are."""
    position = np.square(poses[:, :2] - truth[:, :2]).sum(axis=1)
    return math.sqrt(position.mean()), math.sqrt(np.square(wrap(poses[:, 2] - truth[:, 2])).mean())


def first_lap(truth: Array, tolerance: tuple[float, float]) -> int:
    """How many of the true poses (n, 3) come before the first return to ground already covered."""
    travel = np.r_[0, np.cumsum(np.linalg.norm(np.diff(truth[:, :2], axis=0), axis=1))]
    for i, behind in enumerate(np.searchsorted(travel, travel - 5 * tolerance[0])):
        x, y, turn = between(truth[i], truth[:behind]).T
        if np.any((np.hypot(x, y) < tolerance[0] / 2) & (np.abs(turn) < tolerance[1] / 2)):
            return i
    return len(truth)


@dataclass(frozen=True)
class ExperienceLog:
    """One entry for each change of experience, as it was decided at the time."""

    t: Array
    ids: Array
    labels: Array  # all BASE without the truth

    @classmethod
    def of(
        cls, experiences: ExperienceMap, truth: Trajectory | None, tolerance: tuple[float, float]
    ) -> "ExperienceLog":
        """The base set is the first lap."""
        visits = experiences.new_visits
        entries = visits[visits["experience"] != NONE]
        entries = entries[np.diff(entries["experience"], prepend=NONE) != 0]
        t, ids = entries["t"], entries["experience"]
        if truth is None:
            return cls(t, ids, np.full(len(t), Label.BASE))
        base = int(np.isin(t, visits["t"][: first_lap(truth.at(visits["t"]), tolerance)]).sum())
        return cls(t, ids, label_experiences(ids, truth.at(t), base, tolerance))


def score_experiences(
    experiences: ExperienceMap, truth: Trajectory, tolerance: tuple[float, float]
) -> dict[str, float]:
    """The papers' figures. Energy and LEM are those of the final path at every step."""
    log, visits = ExperienceLog.of(experiences, truth, tolerance), experiences.new_visits
    arr, arcr = rates(log.labels)
    return {
        "arr": arr,
        "arcr": arcr,
        **score_path(visits["pose"], truth.at(visits["t"])),
        "false_closures": false_closures(log, truth, tolerance),
    }


def score_path(poses: Array, truth: Array) -> dict[str, float]:
    """Energy and LEM of poses (n, 3). For LEM the path begins at the true starting pose, or for
    `lem_aligned_m` is moved rigidly onto the truth.
    """
    position, heading = lem(compose(truth[0], between(poses[0], poses)), truth)
    return {
        "energy": energy(poses, truth),
        "lem_m": position,
        "lem_rad": heading,
        "lem_aligned_m": lem(compose(align(poses, truth), poses), truth)[0],
    }


def false_closures(log: ExperienceLog, truth: Trajectory, tolerance: tuple[float, float]) -> int:
    """Returns to an experience from over five tolerances away, in the base set or after it."""
    _, first, which = np.unique(log.ids, return_index=True, return_inverse=True)
    true = truth.at(log.t)
    x, y, turn = between(true[first[which]], true).T
    return int(((np.hypot(x, y) > 5 * tolerance[0]) | (np.abs(turn) > 5 * tolerance[1])).sum())
