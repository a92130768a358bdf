"""What every mapping method offers, to the offline pipeline and to the live node alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import Estimate, Whisk

if TYPE_CHECKING:
    from whisker_slam.slam.objects.findings import Findings
    from whisker_slam.slam.ratslam.experience_map import ExperienceMap


class PathEstimator(ABC):
    """Turns whisks into a path."""

    @abstractmethod
    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk, whose time is later than the last one's."""

    def finish(self) -> None:  # noqa: B027
        """Do whatever refinement is too slow for `step`. More whisks may follow."""

    @abstractmethod
    def path(self) -> Trajectory:
        """The best path so far in the map frame: one pose per whisk given to this object."""

    def particles(self) -> Array:
        """The (n, 3) rival poses now held, for display."""
        return np.empty((0, 3))

    @abstractmethod
    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where in the map the body is at the next whisk. `None` means anywhere."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Plain arrays from which `restore` rebuilds the map."""

    @abstractmethod
    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        """Load a saved map, before the first whisk, to extend it or only to localise in it.

        Follow with `set_pose`; otherwise the body is taken to be where it was when saved.
        """

    def summary(self) -> dict[str, float]:
        """Figures about the run for `metrics.json`."""
        return {}


class Estimator(PathEstimator):
    """Turns whisks into a path and a map.

    The same whisks, settings and seed give the same result, however fast they arrive and
    whichever of `path`, `grid`, `state` and `summary` are called in between. A new map's frame
    coincides with the odometry frame at the first whisk.
    """

    @abstractmethod
    def grid(self) -> OccupancyGrid:
        """The best map so far."""

    def experience_map(self) -> "ExperienceMap | None":
        """The graph of experiences, if the method keeps one."""
        return None

    def findings(self) -> "Findings | None":
        """The objects recognised so far, if the method recognises any."""
        return None

    def use_map(self, grid: OccupancyGrid) -> None:
        """Localise in a known grid and leave it as it is. Call before the first whisk."""
        raise WhiskerSlamError("this method cannot localise in an image map; use graph or blob")

    def documents(self) -> dict[str, object]:
        """Further files for the run folder: each one's name, and its content for JSON."""
        return {}
