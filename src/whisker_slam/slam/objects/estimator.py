"""The `objects` method: another estimator's poses, and a blackboard of what was touched."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory, compose, inverse
from whisker_slam.core.records import Estimate, Whisk, blank_contacts
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.objects import storage
from whisker_slam.slam.objects.blackboard import Blackboard
from whisker_slam.slam.objects.findings import Findings
from whisker_slam.slam.objects.local_map import local_map
from whisker_slam.slam.objects.montage import Montage
from whisker_slam.slam.objects.settings import ObjectSettings


class ObjectSlam(Estimator):
    """`locator` places each whisk; without one, odometry is believed. Objects never move a pose.

    `body_radius` is the radius, m, of the disc round the body frame's origin that is always free.
    """

    def __init__(
        self, settings: ObjectSettings, seed: int, body_radius: float, locator: Estimator | None
    ) -> None:
        self._settings, self._seed, self._body_radius = settings, seed, body_radius
        self._locator = locator
        self._saved: Mapping[str, Array] | None = None
        self._mapping = True
        self._whisks: list[Whisk] = []
        self._poses: list[Array] = []
        self._told: Array | None = None
        self._correction: Array | None = None  # the odometry frame in the map, without a locator
        # A throwaway touch, so that no live whisk has to wait for Numba.
        touch = blank_contacts(1)
        touch["hit"], touch["end_x"] = 1, 0.1
        self._new_board().observe(np.zeros(3), touch)
        self.board = self._new_board()

    def _new_board(self) -> Blackboard:
        kind = Montage if self._settings.rules == "paper" else Blackboard
        board = kind(self._settings, self._seed, self._body_radius)
        if self._saved is not None:
            storage.unpack(self._saved, board)
        return board

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk."""
        estimate = self._locator.step(whisk) if self._locator else self._reckon(whisk)
        self._whisks.append(whisk)
        self._poses.append(estimate.pose)
        if self._mapping:
            self.board.observe(estimate.pose, whisk.contacts)
        return estimate

    def _reckon(self, whisk: Whisk) -> Estimate:
        if self._told is not None:
            self._correction, self._told = compose(self._told, inverse(whisk.odometry)), None
        pose = whisk.odometry
        if self._correction is not None:
            pose = compose(self._correction, pose)
        return Estimate(whisk.t, pose, self._settings.pose_sigma**2 * np.eye(3))

    def finish(self) -> None:
        """Refine the path, lay the evidence out again along it, and infer everywhere."""
        if self._locator:
            self._locator.finish()
        if not self._mapping:
            return
        if self._locator:
            self.board = self._new_board()
            for pose, whisk in zip(self.path().poses, self._whisks, strict=True):
                self.board.observe(pose, whisk.contacts, infer=False)
        self.board.settle()

    def local_map(self, centre: Array, half: float) -> LocalMap:
        """The beliefs about the square within `half` metres of `centre`, for exploring."""
        return local_map(self.board, centre, half)

    def path(self) -> Trajectory:
        """The best path so far."""
        if self._locator:
            return self._locator.path()
        times = np.array([whisk.t for whisk in self._whisks], float)
        return Trajectory(times, np.array(self._poses).reshape(-1, 3))

    def grid(self) -> OccupancyGrid:
        """The locator's grid, or else one drawn from the blackboard."""
        return self._locator.grid() if self._locator else storage.draw(self.board)

    def particles(self) -> Array:
        """The locator's."""
        return self._locator.particles() if self._locator else super().particles()

    def findings(self) -> Findings:
        """The objects recognised so far."""
        return self.board.findings()

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where the body is at the next whisk."""
        if self._locator:
            self._locator.set_pose(pose, covariance)
        elif pose is None:
            raise WhiskerSlamError("searching a map needs objects.poses=slam")
        else:
            self._told = np.array(pose, float)

    def state(self) -> dict[str, Array]:
        """The blackboard, beside the locator's state or else the last pose."""
        if self._locator:
            return self._locator.state() | storage.pack(self.board)
        last = self._poses[-1] if self._poses else self._told
        return {"reckoned": np.zeros(3) if last is None else last} | storage.pack(self.board)

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        """Load a saved map, to extend it or only to localise in it."""
        if ("reckoned" in state) == bool(self._locator):
            used = "odometry" if self._locator else "slam"
            raise WhiskerSlamError(f"it was made with objects.poses={used}; set that again")
        self._saved, self._mapping = state, mapping
        self.board = self._new_board()
        if self._locator:
            own = {name: a for name, a in state.items() if not name.startswith(storage.PREFIX)}
            self._locator.restore(own, mapping=mapping)
            return
        last = state["reckoned"]
        if last.shape != (3,) or last.dtype != float or not np.isfinite(last).all():
            raise WhiskerSlamError("the saved 'reckoned' is damaged")
        self._told = last

    def documents(self) -> dict[str, object]:
        """`objects.json`."""
        return {"objects.json": self.findings().document()}

    def summary(self) -> dict[str, float]:
        """The locator's figures, and how many objects were found."""
        found = self.findings()
        figures = {name: float(len(getattr(found, name))) for name in ("tables", "walls", "posts")}
        return (self._locator.summary() if self._locator else {}) | figures
