"""Writes point clouds as PLY files, which MeshLab, CloudCompare and Open3D read."""

from pathlib import Path

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.io.files import atomic_file

_PROPERTIES = ("x", "y", "z", "nx", "ny", "nz")


def write_ply(path: Path, points: Array, normals: Array) -> None:
    """Replace `path` with (n, 3) points in metres and their normals, atomically."""
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [*(f"property float {name}" for name in _PROPERTIES), "end_header", ""]
    rows = np.hstack([points, normals]).astype("<f4")
    with atomic_file(path) as scratch:
        scratch.write_bytes("\n".join(header).encode() + rows.tobytes())
