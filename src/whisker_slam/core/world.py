"""An arena: solid boxes, cylinders and meshes at rest."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array

DEFAULT_ROUGHNESS = 0.0001
DEFAULT_SHADE = 0.7


@dataclass(frozen=True)
class Solid:
    """A box, a cylinder about its own z axis, or a mesh, whose box is its pose and size."""

    shape: Literal["box", "cylinder", "mesh"]
    pose: Array  # (4, 4) its centre's frame in the world
    size: Array  # (3,) whole extents, m; a cylinder's first two are its diameter
    roughness: float = DEFAULT_ROUGHNESS  # grain size of its surface, m
    shade: float = DEFAULT_SHADE  # how it looks, from 0 for black to 1 for white
    mesh: Mesh | None = None  # in its file's frame, whose axes are the box's

    def contains(self, points: Array) -> Array:
        """Mask of the world points (..., 3) inside it, or inside a mesh's box."""
        local = np.abs((points - self.pose[:3, 3]) @ self.pose[:3, :3]) / (self.size / 2)
        if self.shape == "cylinder":
            return (np.hypot(local[..., 0], local[..., 1]) <= 1) & (local[..., 2] <= 1)
        return local.max(axis=-1) <= 1

    def bounds(self) -> Array:
        """The (2, 3) lowest and highest world coordinates of its box."""
        reach = np.abs(self.pose[:3, :3]) @ (self.size / 2)
        return self.pose[:3, 3] + np.array([-reach, reach])


@dataclass(frozen=True)
class World:
    """Solids on a floor at z = 0."""

    name: str
    solids: tuple[Solid, ...]
    start: tuple[float, float, float] | None = None  # in place of the settings', if not None


def mesh_solid(mesh: Mesh, frame: Array, roughness: float = DEFAULT_ROUGHNESS) -> Solid:
    """A mesh with its file's origin at `frame` (4, 4)."""
    centre = np.eye(4)
    centre[:3, 3] = mesh.bounds.mean(axis=0)
    return Solid("mesh", frame @ centre, np.ptp(mesh.bounds, axis=0), roughness, mesh=mesh)


def upright(
    shape: Literal["box", "cylinder"],
    pose: tuple[float, float, float],
    size: tuple[float, float, float],
    roughness: float = DEFAULT_ROUGHNESS,
) -> Solid:
    """A solid standing on the floor, centred at the planar `pose`."""
    x, y, yaw = pose
    c, s = np.cos(yaw), np.sin(yaw)
    frame = np.array([[c, -s, 0, x], [s, c, 0, y], [0, 0, 1, size[2] / 2], [0, 0, 0, 1]])
    return Solid(shape, frame, np.array(size, dtype=float), roughness)
