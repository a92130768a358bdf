"""The path that best fits odometry and one hypothesis's matches, by sparse least squares."""

from dataclasses import dataclass

import numpy as np

from whisker_slam.core.poses import Array, between, to_parent, wrap
from whisker_slam.slam.common.least_squares import (
    FIXED,
    NormalEquations,
    Rows,
    cauchy_weight,
    elimination_order,
)
from whisker_slam.slam.objects.landmarks import factors
from whisker_slam.slam.objects.landmarks.factors import BIAS
from whisker_slam.slam.objects.landmarks.hypotheses import (
    LEG,
    NOISE_LEVELS,
    WALL,
    Hypotheses,
    bias_sigmas,
    noise_model,
)
from whisker_slam.slam.objects.landmarks.keyframes import LINKED, TOLD

_DAMPING = 1e-3  # holds whatever nothing else fixes
_WIDTH = 3.0  # sigmas, of the robust loss
_CONVERGED, _MOST_STEPS = 0.5, 8  # fall in chi-square, and iterations


@dataclass(frozen=True)
class Solution:
    """The smoothed keyframes."""

    poses: Array  # (n, 3)
    bias: Array  # (BIAS,)
    tables: Array  # (tables, 4, 2) their legs, in `table_error`'s order
    expected_error: float  # m: the usual error of a position, once the path is aligned


class Smoother:
    """Uses the likeliest of the hypotheses. Landmarks with a negative name are held fixed."""

    def __init__(self, keyframes: Array, touches: Array, hypotheses: Hypotheses) -> None:
        self._keyframes, level = keyframes, NOISE_LEVELS[hypotheses.level[0]]
        self._trust = noise_model(level).variance(keyframes["terms"]) ** -0.5
        self._bias_trust = 1 / bias_sigmas(level)
        kinds, names = hypotheses.labels[0].T
        self._tables = np.array([table[0] for table in hypotheses.tables[0]], int).reshape(-1, 4)
        self._sides = np.array([table[1] for table in hypotheses.tables[0]]).reshape(-1, 2)
        squares = np.array(hypotheses.squares[0], int).reshape(-1, 2)
        self._names = np.union1d(names[kinds > 0], np.append(self._tables, squares))
        used = np.isin(names, self._names)
        self._touches, self._owner = touches[used], np.searchsorted(self._names, names[used])
        self._walls = np.isin(self._names, np.append(names[kinds == WALL], squares))
        self._squares = np.searchsorted(self._names, squares)
        self._tables = np.searchsorted(self._names, self._tables)
        slots = hypotheses.slots[0]
        held = np.isin(slots["name"], self._names[self._names < 0]) & (slots["kind"] >= LEG)
        self._held = np.searchsorted(self._names, slots["name"][held])
        self._held_values = hypotheses.landmarks[0, held], slots["anchor"][held]

    def solve(self, poses: Array, bias: Array, thorough: bool = False) -> Solution:
        """Start from a guess at the (n, 3) poses. Only a `thorough` one finds its error."""
        poses, bias = poses.copy(), bias.copy()
        landmarks, anchors = self._guess(poses)
        pose_columns = np.arange(poses.size).reshape(-1, 3)
        own = poses.size + np.arange(landmarks.size).reshape(-1, 2)
        bias_columns = poses.size + landmarks.size + np.arange(BIAS)
        leaders = [pose_columns[:, 0].repeat(3), own[:, 0].repeat(2), np.full(BIAS, FIXED)]
        free, order = own.copy(), None
        free[self._held] = FIXED
        for step in range(_MOST_STEPS):
            rows = self._motion_rows(poses, bias, pose_columns, bias_columns)
            rows += self._landmark_rows(poses, landmarks, anchors, pose_columns, free, step > 1)
            order = elimination_order(rows, np.concatenate(leaders)) if order is None else order
            system = NormalEquations(rows, order, _DAMPING)
            poses += system.change[pose_columns]
            landmarks += system.change[own]
            bias += system.change[bias_columns]
            if system.gain < _CONVERGED and (step > 1 or not thorough):
                break
        poses[:, 2] = wrap(poses[:, 2])
        error = _aligned_error(poses, system.samples(16)[pose_columns]) if thorough else np.nan
        return Solution(poses, bias, landmarks[self._tables], error)

    def _guess(self, poses: Array) -> tuple[Array, Array]:
        """Each landmark from its first touch, and each wall's anchor."""
        landmarks, anchors = np.zeros((2, len(self._names), 2))
        index, first = np.unique(self._owner, return_index=True)
        touches = self._touches[first]
        at = poses[touches["node"]]
        anchors[index] = to_parent(at, touches["point"])
        landmarks[index] = to_parent(at, touches["centre"])
        walls = self._walls[index]
        landmarks[index[walls]] = np.outer((at[:, 2] + touches["normal"])[walls], (1, 0))
        landmarks[self._held], anchors[self._held] = self._held_values
        a, b, c, opposite = self._tables.T
        landmarks[opposite] = landmarks[b] + landmarks[c] - landmarks[a]
        return landmarks, anchors

    def _motion_rows(self, poses: Array, bias: Array, columns: Array, last: Array) -> list[Rows]:
        frames = self._keyframes
        after = np.flatnonzero(frames["start"] == LINKED)
        moved, trust = between(poses[after - 1], poses[after]), self._trust[after]
        rates = factors.bias_rates(moved)
        errors = moved + rates @ bias - frames["step"][after]
        errors[:, 2] = wrap(errors[:, 2])
        slopes = np.zeros((len(after), 3, 6 + BIAS))
        slopes[:, :2, :5] = factors.local_slopes(poses[after - 1], moved[:, :2])
        slopes[:, 2, 2], slopes[:, 2, 5] = -1, 1
        gain = np.eye(3) + np.einsum("iob,b->oi", factors.bias_rates(np.eye(3)), bias)
        slopes = gain @ slopes
        slopes[:, :, 6:] = rates
        unknowns = np.hstack([columns[after - 1], columns[after], np.tile(last, (len(after), 1))])
        told = np.flatnonzero(frames["start"] == TOLD)
        whitening = np.linalg.inv(np.linalg.cholesky(frames["covariance"][told] + 1e-9 * np.eye(3)))
        off = poses[told] - frames["step"][told]
        off[:, 2] = wrap(off[:, 2])
        return [
            _rows(unknowns, slopes * trust[..., None], errors * trust),
            _rows(columns[told], whitening, (whitening @ off[..., None])[..., 0]),
            Rows(last[:, None], self._bias_trust[:, None], self._bias_trust * bias),
        ]

    def _landmark_rows(
        self, poses: Array, landmarks: Array, anchors: Array, at: Array, own: Array, robust: bool
    ) -> list[Rows]:
        rows = []
        for walls in (False, True):
            mine = self._walls[self._owner] == walls
            touches, owner = self._touches[mine], self._owner[mine]
            pose = poses[touches["node"]]
            if walls:
                errors, slopes = factors.wall_error(pose, landmarks[owner], anchors[owner], touches)
            else:
                errors, slopes = factors.leg_error(pose, landmarks[owner], touches)
            weight = cauchy_weight(errors * robust, _WIDTH)
            columns = np.hstack([at[touches["node"]], own[owner]])
            rows.append(_rows(columns, slopes * weight[..., None], errors * weight))
        errors, slopes = factors.square_error(landmarks[self._squares, 0])
        rows.append(_rows(own[self._squares, 0], slopes, errors))
        errors, slopes = factors.table_error(landmarks[self._tables], self._sides)
        return [*rows, _rows(own[self._tables].reshape(-1, 8), slopes, errors)]


def _rows(columns: Array, slopes: Array, residuals: Array) -> Rows:
    """From n factors, each of m residuals in k unknowns."""
    _, m, k = slopes.shape
    return Rows(columns.repeat(m, axis=0), slopes.reshape(-1, k), residuals.ravel())


def _aligned_error(poses: Array, samples: Array) -> float:
    """The median size of (n, 3, count) errors of position, less any motion of the whole path."""
    errors, places = samples[:, 0] + 1j * samples[:, 1], poses[:, :2] @ (1, 1j)
    errors, places = errors - errors.mean(axis=0), places - places.mean()
    turn = (places.conj() @ errors).imag / (np.vdot(places, places).real + 1e-12)
    return float(np.median(np.abs(errors - 1j * np.outer(places, turn))))
