"""Signed distances to a world's solids, for compiled code."""

import math
from itertools import accumulate

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.core.world import World
from whisker_slam.sim.distance_field import FIELD, distance_field, field_distance

SOLID = np.dtype(
    [
        ("centre", "f8", 3),
        ("rotation", "f8", (3, 3)),
        ("half", "f8", 3),
        ("bottom", "f8"),
        ("top", "f8"),
        ("roughness", "f8"),
        ("cylinder", "i8"),
        ("field", FIELD),  # of a mesh; all zero for any other shape
    ]
)
_NO_FIELD = (0, (0, 0, 0), (0, 0, 0), 0)


def pack(world: World, floor_roughness: float) -> Array:
    """The world as `SOLID` rows. The last row is the floor."""
    rows = [
        (
            s.pose[:3, 3],
            s.pose[:3, :3],
            s.size / 2,
            *s.bounds()[:, 2],
            s.roughness,
            s.shape == "cylinder",
            _NO_FIELD,
        )
        for s in world.solids
    ]
    rows.append(((0, 0, -1), np.eye(3), (1e6, 1e6, 1), -2, 0, floor_roughness, False, _NO_FIELD))
    return _with_fields(np.array(rows, SOLID), world)


def _with_fields(rows: Array, world: World) -> Array:
    """The rows, at the start of one block of memory with the meshes' fields, which so lasts."""
    meshes = dict.fromkeys(solid.mesh for solid in world.solids if solid.mesh)
    fields = {mesh: distance_field(mesh) for mesh in meshes}
    parts = [rows, *(field.values.ravel() for field in fields.values())]
    block = np.concatenate([part.view(np.uint8) for part in parts])
    starts = dict(zip(meshes, accumulate(part.nbytes for part in parts), strict=False))
    packed = block[: rows.nbytes].view(SOLID)
    for k, solid in enumerate(world.solids):
        if mesh := solid.mesh:
            field, address = fields[mesh], block.ctypes.data + starts[mesh]
            origin = field.origin - mesh.bounds.mean(axis=0)
            packed["field"][k] = address, field.values.shape, origin, field.cell
    return packed


@inner_kernel
def distance(solids: Array, index: int, x: float, y: float, z: float) -> float:
    """From a world point to one solid's surface, in metres; negative inside."""
    solid = solids[index]
    r, half = solid["rotation"], solid["half"]
    x, y, z = x - solid["centre"][0], y - solid["centre"][1], z - solid["centre"][2]
    u = r[0, 0] * x + r[1, 0] * y + r[2, 0] * z
    v = r[0, 1] * x + r[1, 1] * y + r[2, 1] * z
    w = r[0, 2] * x + r[1, 2] * y + r[2, 2] * z
    if solid["field"]["address"]:
        return field_distance(solid["field"], u, v, w)
    c = abs(w) - half[2]
    if solid["cylinder"]:
        a, b = math.sqrt(u * u + v * v) - half[0], -np.inf
    else:
        a, b = abs(u) - half[0], abs(v) - half[1]
    worst = max(a, b, c)
    if worst <= 0:
        return worst
    return math.sqrt(max(a, 0.0) ** 2 + max(b, 0.0) ** 2 + max(c, 0.0) ** 2)


@inner_kernel
def normal(solids: Array, index: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The direction out of one solid at a world point."""
    step = 1e-7
    here = distance(solids, index, x, y, z)
    return (
        (distance(solids, index, x + step, y, z) - here) / step,
        (distance(solids, index, x, y + step, z) - here) / step,
        (distance(solids, index, x, y, z + step) - here) / step,
    )


@kernel
def within(
    solids: Array, among: Array, x: float, y: float, z: float, radius: float, found: Array
) -> Array:
    """Those of the solids `among` that come within `radius` of a point, as a view of `found`."""
    count = 0
    for index in among:
        if distance(solids, index, x, y, z) < radius:
            found[count] = index
            count += 1
    return found[:count]
