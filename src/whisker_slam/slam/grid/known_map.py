"""A fixed map that all particles share, with feathered surfaces."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, map_coordinates

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.jit import kernel
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array
from whisker_slam.slam.grid.evidence import Evidence

_STRAY = 0.02
_SURFACE = 0.5  # chance that a whisker which reaches a surface reports it, in a plain map
_WIDE = 0.03  # weight of a five times wider feathering, which draws a strayed filter back


@kernel
def _weigh(
    tables: Array, poses: Array, scale: float, hits: Array, probes: Array, out: Array
) -> None:
    """Bilinear look-ups in `tables` (2, rows, columns). Poses are in cells from [0, 0]'s centre."""
    rows, columns = tables.shape[1:]
    for p in range(len(poses)):
        c, s = scale * math.cos(poses[p, 2]), scale * math.sin(poses[p, 2])
        for kind, points in enumerate((hits, probes)):
            total = 0.0
            for k in range(len(points)):
                x = min(max(poses[p, 0] + c * points[k, 0] - s * points[k, 1], 0), columns - 1.001)
                y = min(max(poses[p, 1] + s * points[k, 0] + c * points[k, 1], 0), rows - 1.001)
                j, i = int(x), int(y)
                u, v = x - j, y - i
                low = (1 - u) * tables[kind, i, j] + u * tables[kind, i, j + 1]
                high = (1 - u) * tables[kind, i + 1, j] + u * tables[kind, i + 1, j + 1]
                total += points[k, 2] * (low + v * (high - low))
            out[p, kind] = total


class KnownMap:
    """Has the methods of `LearnedMaps` that localisation needs.

    `sigma` is the feathering, m. With `plain`, a cell is only the chance of a contact there, as in
    Pearson et al. (2013).
    """

    def __init__(self, grid: OccupancyGrid, sigma: float, plain: bool = False) -> None:
        if not grid.occupied.any():
            raise WhiskerSlamError(
                "the map has no occupied cell, so there is nothing to localise by"
            )
        self._grid = grid
        self.sigma = max(0.4 * sigma, 0.5 * grid.resolution)  # of a contact, once the pose is right
        sigma = max(sigma / grid.resolution, 0.7)
        self._border = math.ceil(15 * sigma)
        # The centre of the first cell of the padded tables, and a cell's side, m.
        corner = np.array(grid.origin) + (0.5 - self._border) * grid.resolution
        self.placing = np.append(corner, grid.resolution)
        occupied = np.pad(grid.occupied, self._border)
        # Signed distance to the nearest surface, in cells; negative inside a solid.
        outside = distance_transform_edt(~occupied).astype(np.float32)
        inside = distance_transform_edt(occupied).astype(np.float32)
        self._depth = np.where(occupied, 0.5 - inside, outside - 0.5)
        depth = self._depth / sigma
        contact = np.exp(-(depth**2) / 2) + _WIDE * np.exp(-(depth**2) / 50)
        clear = np.exp(-(np.minimum(depth, 0) ** 2) / 2)
        if plain:
            contact = _SURFACE * np.exp(-(np.maximum(depth, 0) ** 2) / 2)
            clear = 1 - contact
        self._tables = np.log(_STRAY + np.array([contact, clear], np.float32))

    def weigh(self, poses: Array, evidence: Evidence) -> Array:
        """Each pose's (n, 2) log-likelihoods: of the hits, and of the free space."""
        scale = 1 / self._grid.resolution
        cells = poses.copy()
        cells[:, :2] = (poses[:, :2] - self.placing[:2]) * scale
        out = np.empty((len(poses), 2))
        _weigh(self._tables, cells, scale, evidence.hits, evidence.probes, out)
        return out

    def surface(self, points: Array) -> tuple[Array, Array]:
        """The signed distances (n,) of points (n, 2) from a surface, m, and their gradients."""
        cells = (points - self.placing[:2]) / self._grid.resolution
        depth, *slope = (
            map_coordinates(field, cells.T[::-1], order=1, mode="nearest") for field in self.fields
        )
        return depth * self._grid.resolution, np.column_stack(slope)

    @cached_property
    def fields(self) -> Array:
        """(3, rows, columns): depth in cells and its slopes, the cells' staircase smoothed away.

        To least squares a staircase is a set of landmarks, which would hold a path wherever along
        a wall it was first put.
        """
        blur = self.sigma / self._grid.resolution
        slopes = [gaussian_filter(self._depth, 3 * blur, order) for order in ((0, 1), (1, 0))]
        size = np.maximum(np.hypot(*slopes), 0.5)
        return np.array([gaussian_filter(self._depth, blur), *(slope / size for slope in slopes)])

    def resample(self, parents: Array) -> None:
        """All particles have the same map, so there is nothing to copy."""

    def grid(self, particle: int) -> OccupancyGrid:
        """The map that it was given."""
        return self._grid
