"""What the three stages pass to one another."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from whisker_slam.core.poses import Array, between, compose
from whisker_slam.slam.ratslam.motion import adjoint

NONE = -1  # in place of a template or an experience


@dataclass(frozen=True)
class Channel:
    """One kind of descriptor: a small picture of uint8 levels."""

    name: str
    rows: int
    columns: int
    threshold: float  # its share of the plain rules' threshold
    tactile: bool = True  # if so, all zeros means that nothing was touched
    shift: int = 0  # columns that it may slide each way
    column_angle: float = 0.0  # rad


Percept = Mapping[str, Array]
"""A whisk's descriptors, by their channels' names. A sense that has failed is left out."""


@dataclass(frozen=True)
class Match:
    """Where one whisk was. The template stage makes it, and the pose cells fill in the rest."""

    t: float
    odometry: Array  # (3,)
    moved: bool = False  # If not, the whisk is not a step, and nothing below applies.
    template: int = NONE
    known: bool = False  # whether the template was recognised, rather than made
    turn: float = 0.0  # heading, less that at which the template was made, rad
    dense: bool = False  # whether something was touched
    run: int = 0  # counts unbroken sequences of recognitions
    # What the steps just before this one have turned out to be, latest first, or NONE. These are
    # templates until the pose cells have turned them into experiences.
    earlier: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    experience: int = NONE


@dataclass(frozen=True)
class Placement:
    """A pose that a user has stated, in terms that the stages without the map can act on."""

    correction: Array  # (3,) odometry's frame, in the map's
    covariance: Array  # (3, 3) of the stated pose, in the map's frame
    experience: int  # the nearest one, or NONE in an empty map
    template: int  # that experience's
    anchor: Array  # (3,) and its pose in the map

    def at(self, odometry: Array) -> tuple[Array, Array]:
        """The pose in the experience's frame when odometry reads this, and its covariance."""
        pose = compose(self.correction, odometry)
        turn = adjoint(np.array([0, 0, -pose[2]]))
        return between(self.anchor, pose), turn @ self.covariance @ turn.T
