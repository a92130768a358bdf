"""The `objects` method: another estimator's poses, and a blackboard of what was touched."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import Estimate, Whisk, blank_contacts
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.objects import storage
from whisker_slam.slam.objects.blackboard import Blackboard
from whisker_slam.slam.objects.findings import Findings
from whisker_slam.slam.objects.landmarks.estimator import LandmarkSlam
from whisker_slam.slam.objects.local_map import local_map
from whisker_slam.slam.objects.locators import DeadReckoning, Locator
from whisker_slam.slam.objects.montage import Montage
from whisker_slam.slam.objects.settings import ObjectSettings

_MOVED = 1.5  # pose sigmas by which the path must change for the evidence to be laid out again


class ObjectSlam(Estimator):
    """`locator` places each whisk; without one, odometry is believed.

    `body_radius` is the radius, m, of the disc round the body frame's origin that is always free.
    `graph` makes the locator for a saved map that the graph estimator's poses went into.
    """

    def __init__(
        self,
        settings: ObjectSettings,
        seed: int,
        body_radius: float,
        locator: Locator | None,
        graph: Callable[[], Locator] | None = None,
    ) -> None:
        self._settings, self._seed, self._body_radius = settings, seed, body_radius
        self._locator = locator or DeadReckoning(settings.pose_sigma)
        self._graph, self._revision = graph, 0
        self._saved: Mapping[str, Array] | None = None
        self._mapping = True
        self._whisks: list[Whisk] = []
        self._poses: list[Array] = []  # at which the whisks are on the board
        self._touching: list[int] = []  # the whisks with a hit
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
        estimate = self._locator.step(whisk)
        if self._mapping:
            self._follow_path()
            if not self._locator.searching():
                self.board.observe(estimate.pose, whisk.contacts)
        if whisk.contacts["hit"].any():
            self._touching.append(len(self._whisks))
        self._whisks.append(whisk)
        self._poses.append(estimate.pose)
        return estimate

    def _follow_path(self) -> None:
        """If the locator has moved the path, move the evidence and the objects with it."""
        locator, touching = self._locator, self._touching
        if locator.revision == self._revision:
            return
        self._revision = locator.revision
        if not touching or self._settings.rules == "paper":
            return
        before, after = np.array(self._poses), locator.path().poses[: len(self._poses)]
        if np.abs(after - before)[:, :2].max() > _MOVED * self._settings.pose_sigma:
            old = self.board
            self._lay_out(after)
            self.board.inherit(old, before[touching], after[touching])

    def _lay_out(self, poses: Array) -> None:
        self.board, self._poses = self._new_board(), list(poses)
        self.board.lay_out(poses, [whisk.contacts for whisk in self._whisks])

    def finish(self) -> None:
        """Refine the path, lay the evidence out again along it, and infer everywhere."""
        self._locator.finish()
        if not self._mapping:
            return
        if self._locator.corrects:
            self._lay_out(self.path().poses)
        self.board.suggest(self._locator.tables())
        self.board.settle()

    def local_map(self, centre: Array, half: float) -> LocalMap:
        """The beliefs about the square within `half` metres of `centre`, for exploring."""
        return replace(local_map(self.board, centre, half), revisits=self._locator.revisits())

    def path(self) -> Trajectory:
        """The best path so far."""
        return self._locator.path()

    def grid(self) -> OccupancyGrid:
        """The locator's grid, or else one drawn from the blackboard."""
        return self._locator.grid() or storage.draw(self.board)

    def particles(self) -> Array:
        """The locator's."""
        return self._locator.particles()

    def findings(self) -> Findings:
        """The objects recognised so far."""
        return self.board.findings()

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where the body is at the next whisk."""
        self._locator.set_pose(pose, covariance)

    def state(self) -> dict[str, Array]:
        """The blackboard, beside the locator's state."""
        return self._locator.state() | storage.pack(self.board)

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        """Load a saved map, to extend it or only to localise in it."""
        if ("reckoned" in state) == self._locator.corrects:
            used = "odometry" if self._locator.corrects else "slam"
            raise WhiskerSlamError(f"it was made with objects.poses={used}; set that again")
        if "landmarks" in state:
            self._locator = LandmarkSlam(self._settings, self._body_radius)
        elif self._locator.corrects and self._graph:
            self._locator = self._graph()
        self._saved, self._mapping = state, mapping
        self.board = self._new_board()
        own = {name: a for name, a in state.items() if not name.startswith(storage.PREFIX)}
        self._locator.restore(own, mapping=mapping)

    def documents(self) -> dict[str, object]:
        """`objects.json`."""
        return {"objects.json": self.findings().document()}

    def summary(self) -> dict[str, float]:
        """The locator's figures, and how many objects were found."""
        found = self.findings()
        figures = {name: float(len(getattr(found, name))) for name in ("tables", "walls", "posts")}
        return self._locator.summary() | figures
