"""What the local planner can be asked to do. Positions are in the odometry frame."""

import math
from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.navigation.swing import Swing
from whisker_slam.core.poses import Array, to_local


@dataclass
class Follow:
    """Go along the surface that `anchor` is on. The planner moves the anchor as it goes."""

    anchor: Array  # (2,)
    side: float  # +1 to keep it on the left
    lost: bool = False  # set by the planner if nothing is there

    def nearest(self, pose: Array, hits: Array, within: float) -> Array:
        """The one of `hits` (n, 3), which are in the frame `pose`, that is nearest the anchor."""
        anchor = to_local(pose, self.anchor)
        gaps = np.hypot(*(hits[:, :2] - anchor).T)
        self.lost = not (gaps < within).any()  # It was a false contact.
        return anchor if self.lost else hits[np.argmin(gaps), :2]


@dataclass
class Pursue:
    """Head for each of `targets` in turn, one for each step of the local path."""

    targets: Array  # (n, 2)
    side: float = 0.0  # on which to brush a surface, if not zero
    remaining: float = math.inf  # m to where it is to stop


@dataclass
class Face:
    """Turn on the spot."""

    yaw: float


Intent = Follow | Pursue | Face | Swing | None
