"""The three stages, chained as one estimator."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory, compose, inverse
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.ratslam.drawing import LINE, draw, lines_of
from whisker_slam.slam.ratslam.experience_map import ExperienceMap
from whisker_slam.slam.ratslam.pose_cells import PoseCells
from whisker_slam.slam.ratslam.records import NONE, Channel, Match, Percept, Placement
from whisker_slam.slam.ratslam.robust_map import build_map
from whisker_slam.slam.ratslam.saved import index_into, take
from whisker_slam.slam.ratslam.settings import RatSlamSettings
from whisker_slam.slam.ratslam.templates import build_templates


class RatSlam(Estimator):
    """`perceive` gives a whisk's descriptors for `channels`. Nothing here is random."""

    def __init__(
        self,
        settings: RatSlamSettings,
        channels: Sequence[Channel],
        perceive: Callable[[Whisk], Percept],
    ) -> None:
        self._settings, self._channels, self._perceive = settings, channels, perceive
        self.templates = build_templates(settings, channels)
        self.pose_cells, self.map = PoseCells(settings), build_map(settings)
        self._lines = Growing(np.zeros(0, LINE))
        self._frozen: dict[str, Array] | None = None  # the map that is only being localised in
        self._supplied: Match | None = None

    def step(self, whisk: Whisk) -> Estimate:
        match, self._supplied = self._supplied or self.pose_cells.step(self.recognise(whisk)), None
        if match.moved and self._frozen is None:
            self._lines.extend(lines_of(whisk.contacts, len(self.map.visits)))
        return self.map.step(match)

    def recognise(self, whisk: Whisk) -> Match:
        """The first stage alone, for when the others run elsewhere."""
        percept = self._perceive(whisk) if self.templates.due(whisk.odometry) else {}
        return self.templates.step(whisk.t, whisk.odometry, percept)

    def supply(self, match: Match, place: Array) -> None:
        """Give what the first two stages, run elsewhere, made of the next whisk. `place` (3,) is
        its experience's in the pose cells.
        """
        if match.experience == len(self.pose_cells.experiences):
            self.pose_cells.add(match.template, place)
        self._supplied = match

    def supply_templates(self, state: Mapping[str, Array]) -> None:
        """Give the state of a first stage that runs elsewhere, so that `state` is whole."""
        templates = build_templates(self._settings, self._channels)
        templates.restore(state)
        index_into(self.pose_cells.experiences["template"], 0, len(templates.memory), "records")
        self.templates = templates

    def placement(self, odometry: Array, pose: Array, covariance: Array) -> Placement:
        """For stages elsewhere: the body was at `pose` in the map when odometry read `odometry`."""
        correction = compose(pose, inverse(odometry))
        if not len(self.map):
            return Placement(correction, covariance, NONE, NONE, pose)
        nearest = self.map.nearest(pose)
        template = int(self.pose_cells.experiences["template"][nearest])
        anchor = self.map.experiences["pose"][nearest]
        return Placement(correction, covariance, nearest, template, anchor)

    def finish(self) -> None:
        self.map.finish()

    def path(self) -> Trajectory:
        return self.map.path()

    def grid(self) -> OccupancyGrid:
        visits = self.map.visits if self._frozen is None else self._frozen["visits"]
        return draw(visits["pose"], self._lines.rows, self._settings.resolution)

    def experience_map(self) -> ExperienceMap:
        return self.map

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        spread = np.zeros((3, 3)) if covariance is None else covariance
        experience, offset, spread = self.map.place(pose, spread)
        template = self.pose_cells.place(experience, offset)
        if self._supplied is None:  # Otherwise the first stage is elsewhere, and has been told.
            self.templates.place(template, offset, spread)

    def state(self) -> dict[str, Array]:
        if self._frozen is not None:
            return dict(self._frozen)
        stages = self.templates.state() | self.pose_cells.state() | self.map.state()
        return stages | {"lines": self._lines.rows.copy()}

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        self.templates.restore(state)
        self.map.restore(state)
        self.pose_cells.restore(state, len(self.templates.memory), self.map.experiences["pose"])
        self._lines = Growing(take(state, "lines", LINE, -1))
        index_into(self._lines.rows["visit"], 0, len(self.map.visits), "lines")
        self.templates.mapping = self.pose_cells.mapping = self.map.mapping = mapping
        self._frozen = None if mapping else self.state()
        if len(self.map.visits):
            self.set_pose(self.map.visits["pose"][-1].copy())

    def summary(self) -> dict[str, float]:
        visits = self.map.new_visits
        return {
            "templates": len(self.templates.memory),
            "experiences": len(self.map),
            "dense_experiences": int(self.map.experiences["dense"].sum()),
            "matched_steps": int((visits["tie"] != NONE).sum()),
            "rejected_matches": int(visits["rejected"].sum()),
        }
