"""Errors of full paths, of clouds, and of poses on an object that may be symmetric."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.rigid import from_step, invert, separation, to_frame, transform
from whisker_slam.evaluation.metrics import matched
from whisker_slam.pipeline.object_maps.storage import outer_surface
from whisker_slam.slam.common.least_squares import cauchy_weight

_FITTED = 1000  # points of a cloud that align it
_ITERATIONS = 20
_SYMMETRIC = 0.001  # m within which a symmetry puts all but a hundredth of the surface on itself
_STIFF = 0.02  # share of the firmest direction below which a surface does not hold a motion


def align(frames: Array, truth: Array) -> Array:
    """The rigid (4, 4) motion that best lays frames (n, 4, 4) on the true ones."""
    a, b = frames[:, :3, 3], truth[:, :3, 3]
    # The axes count too, a little, so that a straight or a still path can be aligned.
    axes = [0.01 * f[:, :3, :3].transpose(0, 2, 1).reshape(-1, 3) for f in (frames, truth)]
    moved, fixed = (
        np.vstack([a - a.mean(axis=0), axes[0]]),
        np.vstack([b - b.mean(axis=0), axes[1]]),
    )
    motion = np.eye(4)
    motion[:3, :3] = Rotation.align_vectors(fixed, moved)[0].as_matrix()
    motion[:3, 3] = b.mean(axis=0) - motion[:3, :3] @ a.mean(axis=0)
    return motion


def path_scores(path: Trajectory, truth: Trajectory, prefix: str = "") -> dict[str, float]:
    """Errors of one full path against another, after rigid alignment."""
    t = matched(path, truth)
    frames, true = to_frame(path.at(t)), to_frame(truth.at(t))
    distance, angle = separation(align(frames, true) @ frames, true)
    figures = {
        "error_median_m": np.median(distance),
        "error_max_m": distance.max(),
        "rotation_error_median_deg": np.degrees(np.median(angle)),
    }
    return {prefix + name: float(value) for name, value in figures.items()}


class TrueSurface:
    """A mesh's outside, in its own frame."""

    def __init__(self, mesh: Mesh) -> None:
        self.points, self.normals = outer_surface(mesh)
        self._tree = KDTree(self.points)
        self._spacing = float(np.sqrt(mesh.area / len(self.points)))

    def distances(self, points: Array) -> Array:
        """(n,) from points to the surface, taken as a small disc round each of its samples, m."""
        far, nearest = self._tree.query(points)
        height = ((points - self.points[nearest]) * self.normals[nearest]).sum(axis=1)
        aside = np.sqrt(np.maximum(far**2 - height**2, 0))
        return np.hypot(height, np.maximum(aside - self._spacing, 0))

    def fit(self, points: Array, motion: Array) -> Array:
        """The rigid (4, 4) motion near `motion` that best lays points (n, 3) on the surface."""
        points, middle = points[:: len(points) // _FITTED + 1], self.points.mean(axis=0)
        size = float(np.linalg.norm(self.points - middle, axis=1).mean())
        centre = from_step(np.append(middle, np.zeros(3)))
        for _ in range(_ITERATIONS):
            moved = transform(motion, points)
            nearest = self._tree.query(moved)[1]
            normals = self.normals[nearest]
            heights = ((moved - self.points[nearest]) * normals).sum(axis=1)
            weight = cauchy_weight(heights, 3 * float(np.median(np.abs(heights))) + 1e-4)
            slopes = np.hstack([normals, np.cross(moved - middle, normals) / size])
            change = -np.linalg.lstsq(slopes * weight[:, None], heights * weight, _STIFF)[0]
            step = from_step(np.append(change[:3], change[3:] / size))
            motion = centre @ step @ invert(centre) @ motion
        return motion

    def pose_error(self, frame: Array, true: Array) -> tuple[float, float]:
        """The distance (m) and angle (rad) between two frames of the head, up to symmetry."""
        symmetry = self.fit(self.points, true @ invert(frame))
        gaps = self.distances(transform(symmetry, self.points[:: len(self.points) // _FITTED + 1]))
        errors = [separation(frame, true)]
        if np.quantile(gaps, 0.99) < _SYMMETRIC:
            errors.append(separation(symmetry @ frame, true))
        distance, angle = min(errors, key=lambda error: float(error[0]))
        return float(distance), float(angle)
