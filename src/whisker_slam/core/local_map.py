"""What a map of objects tells a behavior that explores."""

from dataclasses import dataclass
from typing import Protocol

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Estimate, Whisk


@dataclass(frozen=True)
class LocalMap:
    """Beliefs about the surroundings of one place. Positions are metres in the map frame."""

    obstacles: Array  # (n, 2) points that were touched, or are as good as certain to be solid
    legs: Array  # (m, 2) untouched legs of doubtful tables, from all the posterior samples
    leg_samples: Array  # (m,) which sample each is in
    samples: int  # how many samples there are, counting those with no such leg
    unseen: Array  # (rows, columns) legs of unsuspected tables per square metre; rows run along +y
    origin: Array  # (2,) the outer corner of unseen[0, 0]
    resolution: float  # side of its cells
    # (k, 3) places on landmarks, and the information about the pose in touching each again, nats.
    # None if the pose is taken as known.
    revisits: Array | None = None

    def cells(self, points: Array) -> tuple[Array, Array]:
        """The rows and columns of the points (..., 2). Outside the raster, its edge holds."""
        cells = ((points - self.origin) / self.resolution).astype(int)
        rows, columns = self.unseen.shape
        return cells[..., 1].clip(0, rows - 1), cells[..., 0].clip(0, columns - 1)


class LocalMapper(Protocol):
    """An estimator that can say where touching would be informative."""

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk."""

    def local_map(self, centre: Array, half: float) -> LocalMap:
        """The beliefs about the square within `half` metres of `centre`."""
