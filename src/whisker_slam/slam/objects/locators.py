"""What places the touches on the blackboard: the interface, odometry alone, and any estimator."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory, compose, inverse
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.estimator import Estimator, PathEstimator


class Locator(PathEstimator):
    """A source of poses for the blackboard."""

    corrects = True
    """Whether the path is anything but odometry's."""
    revision = 0
    """Counts the changes to earlier poses that the blackboard should follow at once."""

    def searching(self) -> bool:
        """Whether the last pose is a mere placeholder, at which nothing may be mapped."""
        return False

    def grid(self) -> OccupancyGrid | None:
        """Its own map, if it draws one."""
        return None

    def tables(self) -> Array:
        """The (n, 4) tables that hold the path: x, y, yaw, and a place in the catalogue."""
        return np.empty((0, 4))

    def revisits(self) -> Array | None:
        """As `LocalMap.revisits`; None if going back to a place would not help."""
        return None


class DeadReckoning(Locator):
    """Believes odometry, and states an error of `sigma` in each part of the pose."""

    corrects = False

    def __init__(self, sigma: float) -> None:
        self._covariance = sigma**2 * np.eye(3)
        self._times: list[float] = []
        self._poses: list[Array] = []
        self._told: Array | None = None
        self._correction: Array | None = None  # the odometry frame in the map

    def step(self, whisk: Whisk) -> Estimate:
        if self._told is not None:
            self._correction, self._told = compose(self._told, inverse(whisk.odometry)), None
        pose = whisk.odometry
        if self._correction is not None:
            pose = compose(self._correction, pose)
        self._times.append(whisk.t)
        self._poses.append(pose)
        return Estimate(whisk.t, pose, self._covariance)

    def path(self) -> Trajectory:
        return Trajectory(np.array(self._times, float), np.array(self._poses).reshape(-1, 3))

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        if pose is None:
            raise WhiskerSlamError("searching a map needs objects.poses=slam")
        self._told = np.array(pose, float)

    def state(self) -> dict[str, Array]:
        last = self._poses[-1] if self._poses else self._told
        return {"reckoned": np.zeros(3) if last is None else last}

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        last = state["reckoned"]
        if last.shape != (3,) or last.dtype != float or not np.isfinite(last).all():
            raise WhiskerSlamError("the saved 'reckoned' is damaged")
        self._told = last


class EstimatorPoses(Locator):
    """Takes the poses, and the grid, from a whole method such as the graph estimator."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator

    def step(self, whisk: Whisk) -> Estimate:
        return self._estimator.step(whisk)

    def finish(self) -> None:
        self._estimator.finish()

    def path(self) -> Trajectory:
        return self._estimator.path()

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        self._estimator.set_pose(pose, covariance)

    def state(self) -> dict[str, Array]:
        return self._estimator.state()

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        self._estimator.restore(state, mapping=mapping)

    def grid(self) -> OccupancyGrid:
        return self._estimator.grid()

    def particles(self) -> Array:
        return self._estimator.particles()

    def summary(self) -> dict[str, float]:
        return self._estimator.summary()
