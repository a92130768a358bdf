"""The path from touches on legs and walls: a filter finds the matches, and a smoother uses them."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, Trajectory, compose, integrate, inverse, to_parent
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.objects.landmarks.association import Associator
from whisker_slam.slam.objects.landmarks.factors import BIAS, bias_rates
from whisker_slam.slam.objects.landmarks.filter import LandmarkFilter
from whisker_slam.slam.objects.landmarks.hypotheses import (
    EMPTY,
    LEG,
    MOST_SLOTS,
    SLOT,
    WALL,
    Hypotheses,
)
from whisker_slam.slam.objects.landmarks.keyframes import ANYWHERE, LINKED, TOLD, Keyframes, Start
from whisker_slam.slam.objects.landmarks.smoothing import Smoother, Solution
from whisker_slam.slam.objects.locators import Locator
from whisker_slam.slam.objects.settings import ObjectSettings

_FINAL_BREADTH = 6  # times the live number of hypotheses, in the pass over a finished log
_STATED = np.diag([0.05, 0.05, 0.1]) ** 2  # covariance of a pose that is given without one
_UNKNOWN = np.diag([1e3, 1e3, np.pi]) ** 2
_SOLVE_GROWTH = 0.01  # of the log between solutions, so that a long one is not solved at each touch
_COLUMNS = 9  # of a saved landmark: kind, chance, x, y, direction, span (two), run, in a table


class LandmarkSlam(Locator):
    """Corrects odometry by legs, walls and tables. `body_radius` is in metres."""

    def __init__(self, settings: ObjectSettings, body_radius: float) -> None:
        self._shapes = np.array([(kind.width, kind.depth) for kind in settings.tables])
        self._most, self._associator = settings.hypotheses, Associator(settings, body_radius)
        self._keyframes = Keyframes(settings)
        self._known = np.zeros(0, SLOT), np.zeros((0, 2))
        self._filter = self._new_filter(self._most)
        self._solution = Solution(np.zeros((0, 3)), np.zeros(BIAS), np.zeros((0, 4, 2)), np.nan)
        self._correction = np.zeros(3)  # the filter's frame in the smoother's, near the robot
        self._start: Start | None = None
        self._unchanged: Array | None = None  # the saved landmarks, if it only localises in them
        self._pose = np.zeros(3)

    def _new_filter(self, most: int) -> LandmarkFilter:
        return LandmarkFilter(self._associator, Hypotheses.start(*self._known), most)

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk."""
        keyframes, start, self._start = self._keyframes, self._start, None
        if start is None and not len(keyframes.nodes):
            start = TOLD, whisk.odometry, np.zeros((3, 3))
        elif start and start[0] == ANYWHERE:
            start = ANYWHERE, self._pose, start[2]
        keyframes.take(whisk, start)
        touched = self._filter.follow(keyframes)
        if start or (touched and len(keyframes.nodes) > (1 + _SOLVE_GROWTH) * self._solved):
            self._solve()
        best = self._filter.hypotheses
        pose = compose(self._correction, best.pose[0])
        self._pose = compose(pose, keyframes.whisks.rows["rest"][-1])
        lost = self._filter.searching
        covariance = best.covariance[0, :3, :3] + self._filter.disagreement() + 1e-6 * np.eye(3)
        return Estimate(whisk.t, self._pose, covariance + _UNKNOWN * lost, lost)

    @property
    def _solved(self) -> int:
        return len(self._solution.poses)

    def finish(self) -> None:
        """Match the whole log again with more hypotheses, and solve."""
        if len(self._keyframes.nodes):
            self._filter = self._new_filter(_FINAL_BREADTH * self._most)
            self._filter.follow(self._keyframes)
            self._filter.most = self._most
            self._solve(thorough=True)

    def _solve(self, thorough: bool = False) -> None:
        nodes, best = self._keyframes.nodes.rows, self._filter.hypotheses
        poses = self._poses()
        last = int(np.flatnonzero(nodes["start"] != LINKED)[-1])
        if nodes["start"][last] == ANYWHERE:  # Only the filter knows roughly where this stretch is.
            poses[last:] = compose(compose(best.pose[0], inverse(poses[-1])), poses[last:])
        smoother = Smoother(nodes, self._keyframes.touches.rows, best)
        self._solution = smoother.solve(poses, self._solution.bias, thorough)
        self._correction = compose(self._solution.poses[-1], inverse(best.pose[0]))
        self.revision += 1

    def _poses(self) -> Array:
        """The last solution, carried on by odometry. Only the newest keyframe can be unlinked."""
        poses, later = self._solution.poses, self._keyframes.nodes.rows[self._solved :]
        told = later["start"] != LINKED
        steps = later["step"][~told]
        if len(steps):
            steps = steps - bias_rates(steps) @ self._solution.bias
            poses = np.vstack([poses, integrate(poses[-1], steps)[1:]])
        return np.vstack([poses, later["step"][told]])

    def path(self) -> Trajectory:
        """The best path so far."""
        whisks = self._keyframes.whisks.rows
        return Trajectory(
            whisks["t"].copy(), compose(self._poses()[whisks["node"]], whisks["rest"])
        )

    def searching(self) -> bool:
        """Whether the hypotheses of a search from anywhere still disagree."""
        return self._filter.searching

    def particles(self) -> Array:
        """The (n, 3) poses of the hypotheses."""
        return compose(self._correction, self._filter.hypotheses.pose)

    def tables(self) -> Array:
        """The (n, 4) tables that hold the path: x, y, yaw, and a place in the catalogue."""
        legs = self._solution.tables
        edges = legs[:, 1:3] - legs[:, :1]
        misfit = np.abs(np.linalg.norm(edges, axis=-1)[:, None] - self._shapes).sum(axis=-1)
        yaw = np.arctan2(edges[:, 0, 1], edges[:, 0, 0])
        return np.column_stack([legs.mean(axis=1), yaw, misfit.argmin(axis=1)])

    def revisits(self) -> Array:
        """The (n, 3) places of the landmarks, and the information in touching each again, nats."""
        places, gains = self._filter.revisits()
        return np.column_stack([to_parent(self._correction, places), gains])

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where the body is at the next whisk. `None` means anywhere."""
        if pose is None:
            self._start = ANYWHERE, self._pose, _STATED
        else:
            self._pose = np.array(pose, float)
            self._start = TOLD, self._pose, _STATED if covariance is None else covariance

    def state(self) -> dict[str, Array]:
        """The likeliest hypothesis's landmarks, and the pose."""
        if self._unchanged is not None:
            return {"landmarks": self._unchanged, "landmarks_pose": self._pose}
        best = self._filter.hypotheses.take(np.zeros(1, int))
        slots, frames = best.slots[0], best.frames()[0]
        own = slots["name"] >= 0
        frames[own] = compose(self._correction, frames[own])
        parts = slots["kind"], slots["chance"], frames, slots["span"], slots["run"]
        rows = np.column_stack([*parts, slots["in_table"]])
        return {"landmarks": rows[slots["kind"] != EMPTY], "landmarks_pose": self._pose}

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        """Load saved landmarks, which stay fixed."""
        rows, pose = state["landmarks"], state.get("landmarks_pose", np.empty(0))
        sound = rows.shape[1:] == (_COLUMNS,) and pose.shape == (3,) and len(rows) <= MOST_SLOTS
        sound = sound and all(a.dtype == float and (np.abs(a) < 1e9).all() for a in (rows, pose))
        if sound:
            kind, chance, *_, low, high, run, _ = rows.T
            walls = (kind == WALL) & (run > 0) & (low <= high) & (high - low < 1e3)
            legs = (kind == LEG) & (low == 0) & (high == 0)
            sound = bool(((walls | legs) & (chance > 0) & (chance <= 1)).all())
        if not sound:
            raise WhiskerSlamError("the saved 'landmarks' are damaged")
        slots = np.zeros(len(rows), SLOT)
        slots["kind"], slots["chance"], slots["run"], slots["in_table"] = rows[:, [0, 1, 7, 8]].T
        slots["anchor"], slots["span"] = rows[:, 2:4], rows[:, 5:7]
        slots["name"] = -2 - np.arange(len(rows))
        self._known = slots, np.where(legs[:, None], rows[:, 2:4], np.outer(rows[:, 4], (1, 0)))
        self._filter = self._new_filter(self._most)
        self._unchanged = None if mapping else rows
        self.set_pose(pose)

    def summary(self) -> dict[str, float]:
        """How many touches were of something known, and what was learned about odometry."""
        kinds, bias = self._filter.hypotheses.labels[0, :, 0], self._solution.bias
        figures = {
            "landmark_touches": float(len(kinds)),
            "landmark_revisits": float(np.count_nonzero(kinds)),
            "odometry_gain_x": 1 + bias[0],
            "odometry_gain_yaw": 1 + bias[2],
            "odometry_pull_rad_per_m": bias[3],
            "expected_error_m": self._solution.expected_error,
        }
        return {name: float(value) for name, value in figures.items() if np.isfinite(value)}
