"""Refines the path with the contact points: neighbouring contacts must lie on one surface.

The unknowns are the head's frame at each whisk, the whiskers' mounting errors and odometry's gains.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from whisker_slam.core.growing import Growing
from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import from_step, rotate, transform
from whisker_slam.slam.common.least_squares import FIXED, Rows, cauchy_weight
from whisker_slam.slam.object_map import pose_graph, surface
from whisker_slam.slam.object_map.settings import NoiseSettings
from whisker_slam.slam.object_map.touches import MOUNT, TOUCH, corrected, mount_sigmas

_TRACKED = 3  # latest whisks that are fitted again at each whisk
_WINDOW = 400  # most whisks in one solve, which bounds its time and memory
_GROWTH, _INTERVALS = 0.15, (4, 40)  # whisks between whole solves: a share of all, within limits
# Each iteration's allowance for misalignment, m. It shrinks, so outliers are judged last.
_TRACKING, _CLOSING = (0.008, 0.004, 0.002), (0.006, 0.003, 0.001)
_FINISHING = (0.008, 0.006, 0.004, 0.003, 0.002, 0.001, 0.0, 0.0)
_OUTLIER = 1.5  # sigmas at which a pair's weight is halved
_HELD = 2e-5  # m by which the mounting errors may lift the contacts, on average
_SHARED = 3.0  # by which a pair's sigma is widened, since each contact is in several pairs


@kernel
def _accumulate(columns: Array, slopes: Array, residuals: Array, normal: Array) -> None:
    """Add rows to JᵀJ, and to Jᵀr in the last column."""
    for row in range(len(residuals)):
        for a in range(columns.shape[1]):
            i, slope = columns[row, a], slopes[row, a]
            if i >= 0:
                normal[i, -1] += slope * residuals[row]
                for b in range(columns.shape[1]):
                    if columns[row, b] >= i:
                        normal[i, columns[row, b]] += slope * slopes[row, b]


def _solve(rows: Sequence[Rows], size: int) -> Array:
    """One Gauss-Newton step. Most whisks overlap on a small object, so the system is dense."""
    normal = np.zeros((size, size + 1))
    for columns, slopes, residuals in rows:
        _accumulate(np.ascontiguousarray(columns), slopes, residuals, normal)
    return -cho_solve(cho_factor(normal[:, :-1].T, True, check_finite=False), normal[:, -1])


class Refinement:
    """The first frame stays where odometry put it."""

    def __init__(self, noise: NoiseSettings, whiskers: int) -> None:
        self._noise = noise
        self._frames, self._steps = Growing(np.empty((0, 4, 4))), Growing(np.empty((0, 6)))
        self._touches, self._normals = Growing(np.empty(0, TOUCH)), Growing(np.empty((0, 3)))
        self.mounts = np.zeros((whiskers, MOUNT))
        self.gains = np.ones(6)  # what odometry reports for each metre or radian
        self._due = 0

    @property
    def frames(self) -> Array:
        """(whisks, 4, 4) of the head in the map."""
        return self._frames.rows

    @property
    def touches(self) -> Array:
        """Every `TOUCH` so far."""
        return self._touches.rows

    def add(self, step: Array, touches: Array, frame: Array | None = None) -> None:
        """Take a whisk and odometry's step (6,) to it. Unless given its `frame`, fit it."""
        guess = frame if frame is not None else self.frames[-1] @ from_step(step / self.gains)
        self._frames.extend(guess[None])
        self._steps.extend(step[None])
        self._touches.extend(touches)
        self._normals.extend(touches["normal"])
        count = len(self.frames)
        if frame is not None or not len(touches):
            return
        self._optimise(range(max(count - _TRACKED, 1), count), _TRACKING, calibrate=False)
        if count >= self._due:
            self._due = count + int(np.clip(_GROWTH * count, *_INTERVALS))
            self._optimise(range(max(count - _WINDOW, 1), count), _CLOSING, calibrate=True)

    def finish(self) -> None:
        """Fit every frame again."""
        count = len(self.frames)
        for start in range(1, count if len(self.touches) else 0, _WINDOW):
            free = range(max(min(start, count - _WINDOW), 1), min(start + _WINDOW, count))
            self._optimise(free, _FINISHING, calibrate=True)

    def cloud(self) -> tuple[Array, Array]:
        """The (n, 3) contact points in the map, and their normals."""
        every = np.arange(len(self.touches))
        if not len(every):
            return np.empty((0, 3)), np.empty((0, 3))
        points = self._points()
        return points, self._fit_normals(points, every, surface.neighbours(points, every), 0.0)

    def _points(self) -> Array:
        return transform(self.frames[self.touches["whisk"]], corrected(self.touches, self.mounts))

    def _fit_normals(self, points: Array, which: Array, near: Array, slack: float) -> Array:
        used, places = np.unique(np.column_stack([which, near]), return_inverse=True)
        touches, places = self.touches[used], places.reshape(len(which), -1)
        frames = self.frames[touches["whisk"]]
        felt = rotate(frames, touches["normal"])
        tangents = touches["tangents"] @ frames[:, :3, :3].transpose(0, 2, 1)
        sigma = float(np.hypot(self._noise.contact, slack))
        return surface.fit_normals(points[used], felt, tangents, places[:, 0], places[:, 1:], sigma)

    def _optimise(self, free: range, slacks: Sequence[float], calibrate: bool) -> None:
        which = np.arange(*np.searchsorted(self.touches["whisk"], (free.start, free.stop)))
        if not len(free) or not len(which):
            return
        poses, size = pose_graph.pose_columns(len(self.frames), free), 6 * len(free)
        shared = size + np.arange(self.mounts.size + 6)
        if not calibrate:
            shared[:] = FIXED
        mounts, gains = shared[:-6].reshape(self.mounts.shape), shared[-6:]
        for slack in slacks:
            rows = [
                self._odometry_rows(free, poses, gains),
                self._contact_rows(which, poses, mounts, slack),
                self._prior_rows(shared),
                self._gauge_rows(mounts),
            ]
            change = _solve(rows, size + len(shared) * calibrate)
            pose_graph.move(self.frames[free.start : free.stop], change[:size].reshape(-1, 6))
            if calibrate:
                self.mounts += change[mounts]
                self.gains += change[gains]

    def _prior_rows(self, columns: Array) -> Rows:
        sigmas = np.tile(mount_sigmas(self._noise), len(self.mounts))
        sigmas = np.append(sigmas, [self._noise.gain] * 6)
        errors = np.append(self.mounts, self.gains - 1)
        return Rows(columns[:, None], 1 / sigmas[:, None], errors / sigmas)

    def _gauge_rows(self, mounts: Array) -> Rows:
        """On average over the contacts, the URDF is right: in shift, in turn and in stretch.

        The contacts hardly tell these apart from the object's size, and are biased: a smaller map
        has less noise, and a swollen one has blunter edges.
        """
        normal, shaft = self.touches["normal"], self.touches["shaft"]
        lifts = np.column_stack([normal, np.cross(shaft, normal), np.linalg.norm(shaft, axis=1)])
        means = np.zeros_like(self.mounts)
        np.add.at(means, self.touches["whisker"], lifts / len(lifts) / _HELD)
        parts = np.arange(MOUNT) // 3 == np.arange(3)[:, None]
        slopes = (parts[:, None] * means).reshape(3, -1)
        return Rows(np.tile(mounts.ravel(), (3, 1)), slopes, slopes @ self.mounts.ravel())

    def _odometry_rows(self, free: range, poses: Array, gains: Array) -> Rows:
        end = np.arange(free.start, min(free.stop + 1, len(self.frames)))
        steps, slopes = pose_graph.linearise(self.frames, end - 1, end)
        reported = self._steps.rows[end]
        slopes = np.dstack([slopes * self.gains[:, None], steps[:, None] * np.eye(6)])
        columns = np.hstack([poses[end - 1], poses[end], np.tile(gains, (len(end), 1))])
        sigmas = pose_graph.step_sigmas(reported, self._noise)
        return pose_graph.link_rows(columns, slopes, self.gains * steps - reported, sigmas)

    def _contact_rows(self, which: Array, poses: Array, mounts: Array, slack: float) -> Rows:
        points, touches = self._points(), self.touches
        frames, near = self.frames[touches["whisk"]], surface.neighbours(points, which)
        # Normals are kept in the head's frame, so that those outside the window turn with it.
        fitted = self._fit_normals(points, which, near, slack)
        self._normals.rows[which] = np.einsum("nji,nj->ni", frames[which, :3, :3], fitted)
        pairs = surface.pair(points, rotate(frames, self._normals.rows), which, near)
        middle = (points[pairs.first] + points[pairs.second]) / 2
        variance, columns, slopes = pairs.variance + 2 * self._noise.contact**2, [], []
        for index, normal in ((pairs.first, pairs.normal), (pairs.second, -pairs.normal)):
            frame, shaft = frames[index], touches["shaft"][index]
            local = np.einsum("nji,nj->ni", frame[:, :3, :3], normal)
            along = (shaft * local).sum(axis=1)
            variance = variance + (touches["range"][index] * along) ** 2
            columns += [poses[touches["whisk"][index]], mounts[touches["whisker"][index]]]
            slopes += [normal, np.cross(middle - frame[:, :3, 3], normal)]
            slopes += [local, np.cross(shaft, local), along[:, None]]
        weight = cauchy_weight(pairs.height / np.sqrt(variance + slack**2), _OUTLIER)
        weight /= _SHARED * np.sqrt(variance)
        return Rows(np.hstack(columns), np.hstack(slopes) * weight[:, None], pairs.height * weight)
