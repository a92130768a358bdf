"""A mesh's signed distance on a grid, so that a whisker's contact costs the same for any mesh."""

import logging
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from whisker_slam.core.jit import inner_kernel, kernel, numba
from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array

logger = logging.getLogger(__name__)

MAX_CELLS = 2_000_000
FINEST = 0.001  # m
_EXACT = 2  # cells from the surface within which distances are to the triangles themselves
_MARGIN = _EXACT + 1  # cells round the mesh
_OFF_GRID = np.array([0.3137, 0.4271, 0.5913])  # so that no row of cells runs along a box's edge

FIELD = np.dtype([("address", "u8"), ("shape", "i8", 3), ("origin", "f8", 3), ("cell", "f8")])
"""A `DistanceField` for compiled code. Its values stay where they are, at `address`."""


@dataclass(frozen=True)
class DistanceField:
    """Distances in the mesh's own frame, m; negative inside."""

    values: Array  # (x, y, z) float32
    origin: Array  # (3,) the place of the first value
    cell: float  # m

    def at(self, points: Array) -> Array:
        """The distances at points (n, 3). Beyond the grid, the nearest value holds."""
        places = ((points - self.origin) / self.cell).T
        return ndimage.map_coordinates(self.values, places, order=1, mode="nearest")


@numba.extending.intrinsic
def _float_at(_, address, index):  # type: ignore[no-untyped-def]
    """The float32 `index` places after an address. A record cannot hold an array of any size."""

    def load(context, builder, _, arguments):  # type: ignore[no-untyped-def]
        pointer = context.get_value_type(numba.types.CPointer(numba.float32))
        return builder.load(builder.gep(builder.inttoptr(arguments[0], pointer), [arguments[1]]))

    return numba.float32(numba.uint64, numba.int64), load


@inner_kernel
def _split(field: Array, axis: int, place: float) -> tuple[int, float, float]:
    """A coordinate's cell, its share of the way across that, and its distance beyond the grid."""
    exact = (place - field["origin"][axis]) / field["cell"]
    held = min(exact if exact > 0 else 0.0, field["shape"][axis] - 1.001)  # NaN becomes 0.
    return int(held), held - int(held), (exact - held) * field["cell"]


@inner_kernel
def field_distance(field: Array, x: float, y: float, z: float) -> float:
    """From a point in a mesh's frame to its surface, by its `FIELD`."""
    i, u, out_x = _split(field, 0, x)
    j, v, out_y = _split(field, 1, y)
    k, w, out_z = _split(field, 2, z)
    value = 0.0
    for a in range(2):
        for b in range(2):
            at = ((i + a) * field["shape"][1] + j + b) * field["shape"][2] + k
            low, high = _float_at(field["address"], at), _float_at(field["address"], at + 1)
            value += (u if a else 1 - u) * (v if b else 1 - v) * (low + w * (high - low))
    beyond = out_x * out_x + out_y * out_y + out_z * out_z
    if beyond == 0:
        return value
    # Never too far, since the whole mesh is at least the margin inside the grid.
    return math.sqrt(value * value + beyond + 2 * _MARGIN * field["cell"] * math.sqrt(beyond))


@inner_kernel
def _to_edge(corners: Array, first: int, x: float, y: float, z: float, normal: Array) -> float:
    """The squared distance to one edge, or infinity from the triangle's own side of it."""
    a, b = corners[first], corners[(first + 1) % 3]
    ex, ey, ez = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    x, y, z = x - a[0], y - a[1], z - a[2]
    side = normal[0] * (ey * z - ez * y) + normal[1] * (ez * x - ex * z)
    if side + normal[2] * (ex * y - ey * x) >= 0:
        return np.inf
    along = min(max((x * ex + y * ey + z * ez) / (ex * ex + ey * ey + ez * ez), 0.0), 1.0)
    return (x - along * ex) ** 2 + (y - along * ey) ** 2 + (z - along * ez) ** 2


@kernel
def _near(triangles: Array, normals: Array, boxes: Array, squares: Array) -> None:
    """Lower `squares` to the squared distance from each triangle, near it. Lengths are in cells."""
    for n in range(len(triangles)):
        corners, normal, box = triangles[n], normals[n], boxes[n]
        level = corners[0, 0] * normal[0] + corners[0, 1] * normal[1] + corners[0, 2] * normal[2]
        for i in range(box[0, 0], box[1, 0]):
            for j in range(box[0, 1], box[1, 1]):
                for k in range(box[0, 2], box[1, 2]):
                    height = (i * normal[0] + j * normal[1] + k * normal[2] - level) ** 2
                    if height < squares[i, j, k]:
                        edge = np.inf
                        for first in range(3):
                            edge = min(edge, _to_edge(corners, first, i, j, k, normal))
                        squares[i, j, k] = min(squares[i, j, k], edge if edge < np.inf else height)


@kernel
def _crossings(triangles: Array, boxes: Array, counts: Array) -> None:
    """Add 1 or -1 at the cell after each place where a row along the last axis meets a triangle."""
    for n in range(len(triangles)):
        a, b, c = triangles[n, 0], triangles[n, 1], triangles[n, 2]
        area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        for i in range(boxes[n, 0, 0], boxes[n, 1, 0]):
            for j in range(boxes[n, 0, 1], boxes[n, 1, 1]):
                u = ((b[0] - i) * (c[1] - j) - (b[1] - j) * (c[0] - i)) / area
                v = ((c[0] - i) * (a[1] - j) - (c[1] - j) * (a[0] - i)) / area
                if u >= 0 and v >= 0 and u + v <= 1:
                    k = int(u * a[2] + v * b[2] + (1 - u - v) * c[2]) + 1
                    counts[i, j, k] += 1 if area > 0 else -1


def _inside(triangles: Array, boxes: Array, shape: Array) -> Array:
    """By the winding number, so parts may overlap. Three axes vote, so holes do no harm."""
    votes = np.zeros(shape, np.int8)
    for shift in range(3):
        order = np.roll(np.arange(3), shift)
        counts = np.zeros(shape[order], np.int16)
        _crossings(triangles[..., order].copy(), boxes[..., order].copy(), counts)
        votes += (counts.cumsum(axis=2, dtype=np.int16) != 0).transpose(np.argsort(order))
    return votes >= 2


@lru_cache(maxsize=8)
def distance_field(mesh: Mesh, finest: float = FINEST) -> DistanceField:
    """With cells of `finest` metres, or as near that as `MAX_CELLS` allows."""
    size, cell = np.ptp(mesh.bounds, axis=0), finest
    while np.prod(shape := (size / cell).astype(int) + 2 * _MARGIN + 3) > MAX_CELLS:
        cell *= 1.02
    if mesh.thickness < cell:
        logger.warning(
            "%s: its walls are about %.1f mm thick, and the simulator's cells for a mesh this "
            "large are %.1f mm, so whiskers may pass through them",
            *(mesh.file or "a mesh", 1000 * mesh.thickness, 1000 * cell),
        )
    origin = mesh.bounds[0] - (_MARGIN + _OFF_GRID) * cell
    areas = np.linalg.norm(mesh.area_vectors, axis=1)
    triangles = (mesh.triangles[areas > 0] - origin) / cell
    normals = mesh.area_vectors[areas > 0] / areas[areas > 0, None]
    ends = [triangles.min(axis=1) - _EXACT, triangles.max(axis=1) + _EXACT]
    boxes = np.ceil(np.stack(ends, axis=1)).astype(np.int64)
    squares = np.full(shape, _EXACT**2, np.float32)
    _near(triangles, normals, boxes, squares)
    near = np.sqrt(squares)
    far = np.maximum(ndimage.distance_transform_edt(near > 1) + 0.5, _EXACT)
    values = np.where(near < _EXACT, near, far) * np.where(_inside(triangles, boxes, shape), -1, 1)
    return DistanceField((cell * values).astype(np.float32), origin, cell)
