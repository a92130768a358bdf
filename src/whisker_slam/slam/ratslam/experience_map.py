"""The third stage: a graph of experiences, and the path through it."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array, Trajectory, between, compose, integrate, wrap
from whisker_slam.core.records import Estimate
from whisker_slam.slam.ratslam.motion import UNKNOWN, adjoint, place_noise, step_noise
from whisker_slam.slam.ratslam.records import NONE, Match
from whisker_slam.slam.ratslam.relaxation import LINK, relax
from whisker_slam.slam.ratslam.saved import index_into, require, take
from whisker_slam.slam.ratslam.settings import RatSlamSettings

VISIT = np.dtype(
    [
        ("t", "f8"),
        ("pose", "f8", 3),  # in the map
        ("step", "f8", 3),  # odometry since the visit before
        ("noise", "f8", (3, 3)),  # of that step
        ("experience", "i8"),  # what it was taken for at the time
        ("tie", "i8"),  # the older experience that it is now thought to be at, or NONE
        ("turn", "f8"),  # its heading, less that experience's
        ("run", "i8"),  # the sequence of matches that the tie belongs to
        ("rejected", "?"),  # whether relaxation has thrown the tie out
        ("dense", "?"),  # whether something was touched
    ]
)
"""One step of the robot. An experience lies where the visit that made it does."""
_WHISK = np.dtype([("t", "f8"), ("visit", "i8"), ("offset", "f8", 3)])
_LOOPS = 20


class ExperienceMap:
    """The papers' map: every link is believed, and relaxed a little at each step."""

    def __init__(self, settings: RatSlamSettings) -> None:
        self._settings = settings
        self.mapping = True
        self._visits, self._whisks = Growing(np.zeros(0, VISIT)), Growing(np.zeros(0, _WHISK))
        self._founders = Growing(np.zeros(0, np.int64))
        self._saved = self._runs = 0  # visits and runs that came from a file
        self._odometry: Array | None = None
        self._start: tuple[Array, Array] | None = None
        self._covariance = np.zeros((3, 3))  # in the body frame

    def __len__(self) -> int:
        return len(self._founders)

    @property
    def visits(self) -> Array:
        """Rows of `VISIT`, the saved ones first."""
        return self._visits.rows

    @property
    def new_visits(self) -> Array:
        """Those made since the map was begun or loaded."""
        return self.visits[self._saved :]

    @property
    def experiences(self) -> Array:
        """The `VISIT` that made each experience."""
        return self.visits[self._founders.rows]

    def edges(self) -> Array:
        """The (n, 2) pairs of experiences between which the robot has moved."""
        pairs = self._changes()[1]
        return np.unique(pairs, axis=0) if len(pairs) else pairs

    def _changes(self) -> tuple[Array, Array]:
        """The visits at which one experience followed another, and those two."""
        ids, linked = self.visits["experience"], self.visits["noise"][1:, 0, 0] < UNKNOWN[0, 0]
        after = 1 + np.flatnonzero((ids[1:] != ids[:-1]) & linked)
        after = after[np.minimum(ids[after], ids[after - 1]) != NONE]
        return after, np.column_stack([ids[after - 1], ids[after]])

    def step(self, match: Match) -> Estimate:
        """Take the pose cells' verdict on the next whisk."""
        if match.moved:
            self._visit(match)
        assert self._odometry is not None, "the first whisk is always a step"
        offset, last = between(self._odometry, match.odometry), len(self._visits) - 1
        self._whisks.extend(np.array([(match.t, last, offset)], _WHISK))
        pose = compose(self._belief(), offset)
        turn = adjoint(np.array([0, 0, pose[2]]))
        covariance = turn @ (self._covariance + step_noise(offset, self._settings)) @ turn.T
        return Estimate(match.t, pose, covariance, lost=bool(covariance[2, 2] > 1))

    def _belief(self) -> Array:
        return self.visits["pose"][-1]

    def _visit(self, match: Match) -> None:
        if self._odometry is not None:
            step = between(self._odometry, match.odometry)
            noise, pose = step_noise(step, self._settings), compose(self.visits["pose"][-1], step)
            back = adjoint(between(step, np.zeros(3)))
            self._covariance = back @ self._covariance @ back.T + noise
        else:
            pose, noise = self._start or (match.odometry, np.zeros((3, 3)))
            step = between(self.visits["pose"][-1], pose) if len(self._visits) else np.zeros(3)
            self._covariance = noise = noise + step_noise(np.zeros(3), self._settings)
        self._odometry = match.odometry
        row = (match.t, pose, step, noise, match.experience, NONE, 0, 0, False, match.dense)
        self._visits.extend(np.array([row], VISIT))
        if match.experience == len(self):
            self._founders.extend(np.array([len(self._visits) - 1]))
        elif match.experience != NONE:
            self._tie(0, match.experience, match.run, match.turn)
        self._update(match)

    def _tie(self, age: int, experience: int, run: int, turn: float = 0.0) -> None:
        visit = self.visits[-1 - age]
        visit["tie"], visit["run"], visit["turn"] = experience, self._runs + run, turn
        visit["pose"] = self._pose_of(experience, turn)
        self._covariance = place_noise(np.zeros(3), self._settings) * 4

    def _pose_of(self, experience: int, turn: float) -> Array:
        return compose(self.visits["pose"][self._founders.rows[experience]], np.array([0, 0, turn]))

    def _update(self, match: Match) -> None:
        visits = self.visits
        if not self.mapping:
            return
        # Odometry goes on counting for as long as the robot stays in one experience.
        ids = visits["experience"]
        entered = np.diff(ids, prepend=NONE) != 0
        entered[self._saved] = True
        entry = np.maximum.accumulate(np.arange(len(ids)) * entered)
        reckoned = integrate(np.zeros(3), visits["step"])[1:]
        within = between(reckoned[entry], reckoned)
        within[:, 2] += visits["turn"][entry]
        after, pairs = self._changes()
        first = np.unique(pairs @ (len(self), 1), return_index=True)[1]
        after, links = after[first], np.zeros(len(first), LINK)
        links["source"], links["target"] = pairs[first].T
        links["motion"] = compose(within[after - 1], visits["step"][after])
        links["motion"][:, 2] -= visits["turn"][after]
        poses = np.ascontiguousarray(self.experiences["pose"])
        relax(poses, links[np.argsort(after)], _LOOPS)
        visits["pose"] = compose(poses[ids], within)
        visits["pose"][self._founders.rows, 2] = wrap(poses[:, 2])

    def finish(self) -> None:
        """Do whatever is too slow for each step."""

    def path(self) -> Trajectory:
        """One pose for each whisk."""
        whisks = self._whisks.rows
        poses = compose(self.visits["pose"][whisks["visit"]], whisks["offset"])
        return Trajectory(whisks["t"].copy(), poses)

    def place(self, pose: Array | None, covariance: Array) -> tuple[int, Array, Array]:
        """Say where the next whisk is, or with None that it may be anywhere.

        Returns the nearest experience, the pose in its frame, and the covariance in the pose's.
        """
        self._odometry = None
        if pose is None:
            self._start = (self.visits["pose"][-1].copy(), UNKNOWN) if len(self._visits) else None
            return NONE, np.zeros(3), UNKNOWN
        turn = adjoint(np.array([0, 0, -pose[2]]))
        self._start = pose, turn @ covariance @ turn.T
        if not len(self):
            return NONE, np.zeros(3), UNKNOWN
        nearest = self.nearest(pose)
        return nearest, between(self.experiences["pose"][nearest], pose), self._start[1]

    def nearest(self, pose: Array) -> int:
        """The experience nearest to a pose, counting its heading. There must be one."""
        offsets = between(self.experiences["pose"], pose)
        return int(np.argmin(np.square(offsets) @ (1, 1, self._settings.lever**2)))

    def state(self) -> dict[str, Array]:
        """Plain arrays for `restore`."""
        return {"visits": self.visits.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Load a saved map, before the first whisk."""
        visits = take(state, "visits", VISIT, -1)
        ids, founders = np.unique(visits["experience"], return_index=True)
        require(np.array_equal(ids, np.arange(len(ids))), "visits")
        require(np.all(np.linalg.eigvalsh(visits["noise"]) > 0), "visits")
        index_into(visits["tie"], NONE, len(ids), "visits")
        self._visits, self._founders = Growing(visits), Growing(founders.astype(np.int64))
        self._saved, self._runs = len(visits), int(visits["run"].max(initial=0)) + 1
