"""A solid bounded by triangles."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import unit


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles wind anticlockwise when seen from outside. Its parts may overlap."""

    triangles: Array  # (n, 3 corners, 3), m
    file: Path | None = None
    scale: tuple[float, float, float] = (1.0, 1.0, 1.0)  # by which the file's has been multiplied

    @cached_property
    def bounds(self) -> Array:
        """The (2, 3) lowest and highest coordinates."""
        return np.array([self.triangles.min(axis=(0, 1)), self.triangles.max(axis=(0, 1))])

    @cached_property
    def area_vectors(self) -> Array:
        """(n, 3) outward normals, each as long as its triangle's area."""
        a, b, c = self.triangles.transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def area(self) -> float:
        """In m²."""
        return float(np.linalg.norm(self.area_vectors, axis=1).sum())

    @cached_property
    def volume(self) -> float:
        """In m³; negative if the mesh is inside out."""
        return float(((self.triangles[:, 0] - self.bounds[0]) * self.area_vectors).sum() / 3)

    @property
    def thickness(self) -> float:
        """Of a plate with the same volume and area, m."""
        return 2 * self.volume / self.area

    def sample(self, count: int) -> tuple[Array, Array]:
        """(count, 3) points spread evenly over the triangles, and their normals."""
        areas = np.cumsum(np.linalg.norm(self.area_vectors, axis=1))
        face = np.searchsorted(areas, (np.arange(count) + 0.5) / count * areas[-1])
        shares = np.random.default_rng(0).dirichlet(np.ones(3), count)
        return np.einsum("nk,nkj->nj", shares, self.triangles[face]), unit(self.area_vectors[face])
