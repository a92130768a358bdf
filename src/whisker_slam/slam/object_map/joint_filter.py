"""Sharpens the best hypothesis with one Kalman filter on all of its unknowns together.

`tracking` ignores the correlation between the frame and the mounting errors, to be fast.
"""

import numpy as np
from scipy.linalg import block_diag

from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import from_step, rotate, skew, transform
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.pose_graph import move
from whisker_slam.slam.object_map.touches import MOUNT, corrected
from whisker_slam.slam.object_map.tracking import BENDING

_NEAREST = 6  # points of the model that make up the surface under a contact
_OUTLIER = 2.0  # sigmas at which a contact's weight is halved
_DOUBTS = (1.0, 1 / 4, 1 / 16, 0.0)  # share of the predicted variance that excuses an outlier
_OTHER_SIDE = 1.0  # m², for a point that faces away from the contact


class JointFilter:
    """The unknowns are those of a `HYPOTHESIS`, and then each whisker's mounting error."""

    def __init__(self, model: ObjectModel, hypothesis: Array, mounts: Array, noise: float) -> None:
        """It starts from a hypothesis and its `MOUNT_BELIEF`. `noise` is a contact's error, m."""
        self.model, self._noise = model, noise
        self.frame = hypothesis["frame"].copy()
        self._rest = np.append(hypothesis["excess"], mounts["mean"])
        self._covariance = block_diag(hypothesis["covariance"], *mounts["covariance"])

    def predict(self, step: Array, variance: Array) -> None:
        """Move on by odometry's step (6,), whose errors have this variance (6,)."""
        before, covariance = self.frame, self._covariance
        self.frame = before @ from_step(step * (1 + self._rest[:6]))
        slopes = np.hstack([np.eye(6), np.kron(np.eye(2), before[:3, :3]) * step])
        slopes[:3, 3:6] = -skew(self.frame[:3, 3] - before[:3, 3])
        covariance[:6] = slopes @ covariance[:12]
        covariance[:, :6] = covariance[:, :12] @ slopes.T
        covariance[:6, :6] += np.diag(variance)

    def update(self, touches: Array) -> None:
        """Fit one whisk's rows of `TOUCH`."""
        change = np.zeros(len(self._covariance))
        for share in _DOUBTS:
            slopes, heights, variances = self._measure(touches)
            shared = self._covariance @ slopes.T
            predicted = slopes @ shared
            doubt = share * np.diag(predicted)
            variances = variances * (1 + heights**2 / (variances + doubt) / _OUTLIER**2)
            gain = np.linalg.solve(predicted + np.diag(variances), shared.T).T
            further = gain @ (slopes @ change - heights) - change
            move(self.frame[None], further[None, :6])
            self._rest += further[6:]
            change += further
        self._covariance -= gain @ shared.T

    def _measure(self, touches: Array) -> tuple[Array, Array, Array]:
        """The slopes of the contacts' heights above the surface, those heights, and variances."""
        points = transform(self.frame, corrected(touches, self._rest[6:].reshape(-1, MOUNT)))
        far, near = self.model.tree.query(points, _NEAREST)
        normals, chords = self.model.normals[near], points[:, None] - self.model.points[near]
        each = (chords * normals).sum(axis=-1)
        felt = rotate(self.frame, touches["normal"])
        spreads = self._noise**2 + BENDING**2 * (far**2 - each**2)
        spreads = np.where((normals * felt[:, None]).sum(axis=-1) > 0, spreads, _OTHER_SIDE)
        weights = spreads**-2.0
        weights /= weights.sum(axis=1, keepdims=True)
        heights, normal = (weights * each).sum(axis=1), np.einsum("nk,nkj->nj", weights, normals)
        local, shaft = normal @ self.frame[:3, :3], touches["shaft"]
        along = (shaft * local).sum(axis=1)
        variances = (weights * (spreads + (each - heights[:, None]) ** 2)).sum(axis=1)
        slopes = np.zeros((len(touches), len(self._covariance)))
        slopes[:, :6] = np.hstack([normal, np.cross(points - self.frame[:3, 3], normal)])
        columns = 12 + MOUNT * touches["whisker"][:, None] + np.arange(MOUNT)
        np.put_along_axis(
            slopes, columns, np.column_stack([local, np.cross(shaft, local), along]), 1
        )
        return slopes, heights, variances + (touches["range"] * along) ** 2
