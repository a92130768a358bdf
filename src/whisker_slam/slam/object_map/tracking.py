"""Tracks hypotheses of the head's frame on a known surface, and scores them.

Each is an iterated Kalman filter on the frame and odometry's gains, with a small filter for each
whisker's mounting error. A whisk's score is its contacts' log-likelihood, against that of contacts
that fall anywhere near the surface, with the frame integrated out by Laplace's method.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.object_map.touches import MOUNT

_MAX_CELLS, _FINEST = 500_000, 0.003  # of the grid that finds the nearest point; m
_MARGIN = 0.04  # m round the surface that the grid covers
_LIFT = 0.003  # m along a contact's normal at which to look, so as to find its side of a thin wall

_STRAY = 0.15  # share of contacts that are false, or on a part that is not mapped
_NEGLIGIBLE = _STRAY / 100
_SPREAD = 0.05  # m across the surface over which those fall
_MODEL_ERROR = 0.001  # m
BENDING = 0.25  # height error for each metre to the side of the nearest point
_TANGENT_ERROR = 0.15  # rad, of the surface's normal
_STRAY_TANGENT = 0.25  # share of contacts whose push says nothing, as at an edge
_DOUBTS = (1.0, 0.25, 0.0)  # in each iteration of an update
_TRUST = 0.5  # share of a whisker's update that is made, as it ignores the frame's error
FADING = 0.975  # share of a score that outlasts a whisk with contacts

# Rows of the scratch array, after the six of the information matrix.
_GRADIENT, _SLOPES, _GAIN, _CHANGE, _MOVED = range(6, 11)

WHISK = np.dtype(
    [
        ("first", "i8"),  # of its rows of `TOUCH`
        ("count", "i8"),
        ("motion", "f8", (2, 4, 4)),  # to it from the whisk before, and from the one after
        ("step", "f8", 6),  # the first of those
        ("variance", "f8", (2, 6)),  # of each
    ]
)
HYPOTHESIS = np.dtype(
    [
        ("frame", "f8", (4, 4)),
        ("excess", "f8", 6),  # true motion beyond each unit that odometry reports
        # Of a shift and a turn about the head, along the object's axes, and then of the excess.
        ("covariance", "f8", (12, 12)),
        ("score", "f8"),
    ]
)
MOUNT_BELIEF = np.dtype([("mean", "f8", MOUNT), ("covariance", "f8", (MOUNT, MOUNT))])


class Surface(NamedTuple):
    """Points with normals, and a grid that names the nearest."""

    points: Array  # (n, 6): each place and its normal
    nearest: Array  # (x, y, z) int32
    grid: Array  # its origin (3) and cell, m

    @staticmethod
    def of(points: Array, normals: Array) -> "Surface":
        """From one or more (n, 3) points and normals."""
        origin, size = points.min(axis=0) - _MARGIN, np.ptp(points, axis=0) + 2 * _MARGIN
        cell = max(float(size.prod() / _MAX_CELLS) ** (1 / 3), _FINEST)
        index = np.full((size / cell).astype(int) + 1, -1, np.int32)
        index[tuple(((points - origin) / cell).astype(int).T)] = np.arange(len(points))
        nearest = ndimage.distance_transform_edt(
            index < 0, return_distances=False, return_indices=True
        )
        return Surface(np.hstack([points, normals]), index[tuple(nearest)], np.append(origin, cell))


@inner_kernel
def _invert(matrix: Array) -> float:
    """Invert the first six rows and columns in place. Returns their determinant."""
    determinant = 1.0
    for k in range(6):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        determinant *= pivot
        for j in range(6):
            matrix[k, j] /= pivot
        for i in range(6):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(6):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant


@inner_kernel
def _turned(frame: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z,
        frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z,
        frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z,
    )


@inner_kernel
def _move(frame: Array, change: Array) -> None:
    """By Cayley's formula, which gives a true rotation without a sine."""
    u, v, w = change[3] / 2, change[4] / 2, change[5] / 2
    scale = 2 / (1 + u * u + v * v + w * w)
    for j in range(3):
        x, y, z = frame[0, j], frame[1, j], frame[2, j]
        a, b, c = v * z - w * y, w * x - u * z, u * y - v * x
        frame[0, j] += scale * (a + v * c - w * b)
        frame[1, j] += scale * (b + w * a - u * c)
        frame[2, j] += scale * (c + u * b - v * a)
        frame[j, 3] += change[j]


@inner_kernel
def _predict(hypothesis: Array, whisk: Array, way: int, slopes: Array, product: Array) -> None:
    """Move on by odometry. Going back in time, the excess is left out. The rest is scratch."""
    frame, covariance, motion = hypothesis["frame"], hypothesis["covariance"], whisk["motion"][way]
    size, extra = 6 if way else 12, product[0]
    x, y, z = _turned(frame, motion[0, 3], motion[1, 3], motion[2, 3])
    for i in range(6):
        extra[i] = 0.0
        for j in range(size):
            slopes[i, j] = i == j
            if j >= 6 and i // 3 == j // 3 - 2:
                slopes[i, j] = frame[i % 3, j % 3] * whisk["step"][j - 6]
                extra[i] += slopes[i, j] * hypothesis["excess"][j - 6]
    slopes[0, 4], slopes[0, 5], slopes[1, 3] = z, -y, -z  # An error in the turn swings the step.
    slopes[1, 5], slopes[2, 3], slopes[2, 4] = x, y, -x
    for i in range(3):
        a, b, c = frame[i, 0], frame[i, 1], frame[i, 2]
        for j in range(4):
            frame[i, j] = frame[i, j] * (j == 3) + a * motion[0, j] + b * motion[1, j]
            frame[i, j] += c * motion[2, j]
    _move(frame, extra)
    for i in range(6):
        for j in range(size):
            product[i, j] = 0.0
            for k in range(size):
                product[i, j] += slopes[i, k] * covariance[k, j]
    for i in range(6):
        for j in range(i, size):
            total = product[i, j] if j >= 6 else whisk["variance"][way, i] * (i == j)
            for k in range(0 if j >= 6 else size):
                total += product[i, k] * slopes[j, k]
            covariance[i, j] = covariance[j, i] = total


@inner_kernel
def _carry_over(hypothesis: Array, prior: Array, system: Array) -> None:
    """Update the excess, by its correlation with the frame that has just been fitted.

    `prior` is the frame's information before the fit, and `system` holds its covariance after.
    """
    covariance = hypothesis["covariance"]
    for i in range(6):  # The regression of the excess on the frame goes in the spare columns.
        for j in range(6):
            prior[i, 6 + j] = 0.0
            for k in range(6):
                prior[i, 6 + j] += covariance[6 + i, k] * prior[k, j]
            hypothesis["excess"][i] += prior[i, 6 + j] * system[_MOVED, j]
    for i in range(6):
        for k in range(6):
            after = 0.0
            for j in range(6):
                after += prior[i, 6 + j] * system[j, k]
            for j in range(6):
                covariance[6 + i, 6 + j] += (after - covariance[6 + i, k]) * prior[j, 6 + k]
            covariance[6 + i, k] = covariance[k, 6 + i] = after


@inner_kernel
def _measure(
    surface: Surface, frame: Array, touch: Array, mount: Array, slopes: Array
) -> tuple[float, float, float]:
    """A contact's height above the surface, the variance that the surface and the shaft add, and
    how much likelier its push is than by chance. `slopes` gets the height's in the frame's and the
    mount's unknowns.
    """
    base, shaft, felt, across = touch["base"], touch["shaft"], touch["normal"], touch["tangents"]
    sx, sy, sz, stretch = shaft[0], shaft[1], shaft[2], 1 + mount[6]
    ax, ay, az = _turned(
        frame,
        base[0] + mount[0] + stretch * sx + mount[4] * sz - mount[5] * sy,
        base[1] + mount[1] + stretch * sy + mount[5] * sx - mount[3] * sz,
        base[2] + mount[2] + stretch * sz + mount[3] * sy - mount[4] * sx,
    )
    fx, fy, fz = _turned(frame, felt[0], felt[1], felt[2])
    x, y, z = ax + frame[0, 3], ay + frame[1, 3], az + frame[2, 3]
    points, nearest, grid = surface
    i, j = (x + _LIFT * fx - grid[0]) / grid[3], (y + _LIFT * fy - grid[1]) / grid[3]
    k = (z + _LIFT * fz - grid[2]) / grid[3]
    if not (0 <= i < nearest.shape[0] and 0 <= j < nearest.shape[1] and 0 <= k < nearest.shape[2]):
        return 0.0, 1.0, 0.0
    q = nearest[int(i), int(j), int(k)]
    nx, ny, nz = points[q, 3], points[q, 4], points[q, 5]
    x, y, z = x - points[q, 0], y - points[q, 1], z - points[q, 2]
    height = nx * x + ny * y + nz * z
    lx = frame[0, 0] * nx + frame[1, 0] * ny + frame[2, 0] * nz
    ly = frame[0, 1] * nx + frame[1, 1] * ny + frame[2, 1] * nz
    lz = frame[0, 2] * nx + frame[1, 2] * ny + frame[2, 2] * nz
    slopes[0], slopes[1], slopes[2] = nx, ny, nz
    slopes[3], slopes[4], slopes[5] = ay * nz - az * ny, az * nx - ax * nz, ax * ny - ay * nx
    slopes[6], slopes[7], slopes[8] = lx, ly, lz
    slopes[9], slopes[10], slopes[11] = sy * lz - sz * ly, sz * lx - sx * lz, sx * ly - sy * lx
    slopes[12] = sx * lx + sy * ly + sz * lz
    variance = BENDING**2 * (x * x + y * y + z * z - height * height) + _MODEL_ERROR**2
    variance += (touch["range"] * slopes[12]) ** 2
    sharpness = across[0, 0] ** 2 + across[0, 1] ** 2 + across[0, 2] ** 2
    spread = 1 / sharpness + _TANGENT_ERROR**2
    tilt = (across[0, 0] * lx + across[0, 1] * ly + across[0, 2] * lz) ** 2 / sharpness
    # By chance, the sine of the tilt is anywhere from -1 to 1.
    likely = max(2 / math.sqrt(math.tau * spread), 1.0) * math.exp(-tilt / spread / 2)
    facing = fx * nx + fy * ny + fz * nz > 0
    return height, variance, facing * (_STRAY_TANGENT + (1 - _STRAY_TANGENT) * likely)


@inner_kernel
def _weigh(
    surface: Surface,
    touch: Array,
    hypothesis: Array,
    belief: Array,
    noise: float,
    doubt: float,
    learning: bool,
    system: Array,
) -> float:
    """Add a contact to the information and the gradient in `system`. Returns its likelihood ratio.

    `doubt` is the share of the frame's predicted variance that has yet to be fitted away.
    """
    slopes, gain, mean, spread = (
        system[_SLOPES],
        system[_GAIN],
        belief["mean"],
        belief["covariance"],
    )
    height, variance, likely = _measure(surface, hypothesis["frame"], touch, mean, slopes)
    if not likely:
        return _STRAY
    variance += noise
    for i in range(MOUNT):
        gain[i] = 0.0
        for j in range(MOUNT):
            gain[i] += spread[i, j] * slopes[6 + j]
        variance += gain[i] * slopes[6 + i]
    wide = variance
    for i in range(6):
        wide += doubt * hypothesis["covariance"][i, i] * slopes[i] ** 2
    fit = math.exp(-height * height / wide / 2) / math.sqrt(math.tau * wide)
    fit *= (1 - _STRAY) * _SPREAD * likely
    if fit < _NEGLIGIBLE:
        return _STRAY
    weight = fit / (_STRAY + fit) / variance
    for i in range(6):
        system[_GRADIENT, i] += weight * slopes[i] * height
        for j in range(6):
            system[i, j] += weight * slopes[i] * slopes[j]
    for i in range(MOUNT if learning else 0):
        mean[i] -= _TRUST * weight * gain[i] * height
        for j in range(MOUNT):
            spread[i, j] -= _TRUST**2 * weight * gain[i] * gain[j]
    return _STRAY + fit


@inner_kernel
def _update(
    surface: Surface,
    touches: Array,
    hypothesis: Array,
    mounts: Array,
    noise: float,
    learning: bool,
    system: Array,
    prior: Array,
) -> float:
    """Fit a hypothesis to one whisk's contacts, and return their score."""
    covariance, change, moved = hypothesis["covariance"], system[_CHANGE], system[_MOVED]
    for i in range(6):
        moved[i] = 0.0
        for j in range(6):
            prior[i, j] = covariance[i, j]
    volume, score = _invert(prior), 0.0
    for doubt in _DOUBTS:
        score = 0.0
        for i in range(6):
            system[_GRADIENT, i] = 0.0
            for j in range(6):
                system[i, j] = prior[i, j]
                system[_GRADIENT, i] += prior[i, j] * moved[j]
            score -= system[_GRADIENT, i] * moved[i] / 2
        for t in range(len(touches)):
            touch, last = touches[t], learning and not doubt
            belief = mounts[touch["whisker"]]
            ratio = _weigh(surface, touch, hypothesis, belief, noise, doubt, last, system)
            score += 0.0 if doubt else math.log(ratio)
        score -= math.log(volume * _invert(system)) / 2
        for i in range(6):
            change[i] = 0.0
            for j in range(6):
                change[i] -= system[i, j] * system[_GRADIENT, j]
            moved[i] += change[i]
        _move(hypothesis["frame"], change)
    if learning:
        _carry_over(hypothesis, prior, system)
    for i in range(6):
        for j in range(6):
            covariance[i, j] = system[i, j]
    return score


@kernel
def follow(
    surface: Surface,
    touches: Array,
    whisks: Array,
    way: int,
    hypotheses: Array,
    mounts: Array,
    learning: bool,
    noise: float,
) -> None:
    """Carry each `HYPOTHESIS` through rows of `WHISK`: forward in time if `way` is 0, or else back.

    `mounts` are `MOUNT_BELIEF`: (hypotheses, whiskers) if `learning`, or else one row for them all.
    `noise` is a contact's variance, m².
    """
    system, prior = np.zeros((_MOVED + 1, 6 + MOUNT)), np.zeros((6, 6 + MOUNT))
    for h in range(len(hypotheses)):
        one, own = hypotheses[h], mounts[h if learning else 0]
        for k in range(len(whisks)):
            whisk = whisks[len(whisks) - 1 - k if way else k]
            _predict(one, whisk, way, prior, system)
            if whisk["count"]:
                felt = touches[whisk["first"] : whisk["first"] + whisk["count"]]
                score = _update(surface, felt, one, own, noise, learning, system, prior)
                one["score"] = FADING * one["score"] + score
