"""The arithmetic of a Gaussian sum filter: a weighted set of extended Kalman filters.

A component's state is the pose (x, y, yaw) and then odometry's bias, as in `motion.causes`.
Components are split while they are too wide to treat a surface as flat, and merged when they meet.
"""

import math
from typing import NamedTuple

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array

STATE = 7
_SPLIT_OFFSET = 0.7  # sigmas from the parent to each half, which halves the variance
_SAME = 0.5  # of the widest sigma allowed, within which two components are always merged
_NEGLIGIBLE = 1e-9  # weight


class Mixture(NamedTuple):
    """Room for twice the components that are kept. Only the first `count` rows are in use."""

    weights: Array  # (room,)
    means: Array  # (room, STATE); yaw is not wrapped
    covariances: Array  # (room, STATE, STATE)
    scratch: Array  # (STATE,)


@kernel
def predict(mixture: Mixture, count: int, step: Array, variance: Array) -> None:
    """Move every component by an odometry step (3,) whose noise has this (3,) variance."""
    for k in range(count):
        m, p = mixture.means[k], mixture.covariances[k]
        c, s = math.cos(m[2]), math.sin(m[2])
        forward, sideways = step[0] * (1 + m[3]), step[1] * (1 + m[4])
        east, north = c * forward - s * sideways, s * forward + c * sideways
        m[0], m[1] = m[0] + east, m[1] + north
        m[2] += step[2] * (1 + m[5]) + step[0] * m[6]
        for _ in range(2):  # F P Fᵀ is (F (F P)ᵀ)ᵀ
            for j in range(STATE):
                a, b = step[0] * p[3, j], step[1] * p[4, j]
                p[0, j] += c * a - s * b - north * p[2, j]
                p[1, j] += s * a + c * b + east * p[2, j]
                p[2, j] += step[2] * p[5, j] + step[0] * p[6, j]
            for i in range(STATE):
                for j in range(i):
                    p[i, j], p[j, i] = p[j, i], p[i, j]
        p[0, 0] += c * c * variance[0] + s * s * variance[1]
        p[1, 1] += s * s * variance[0] + c * c * variance[1]
        p[0, 1] += c * s * (variance[0] - variance[1])
        p[1, 0] = p[0, 1]
        p[2, 2] += variance[2]


@inner_kernel
def _project(mixture: Mixture, k: int, x: float, y: float, yaw: float) -> float:
    """The variance along a direction of the pose. Its covariance with the state goes in scratch."""
    p, out = mixture.covariances, mixture.scratch
    for i in range(STATE):
        out[i] = p[k, i, 0] * x + p[k, i, 1] * y + p[k, i, 2] * yaw
    return out[0] * x + out[1] * y + out[2] * yaw


@inner_kernel
def _adjust(mixture: Mixture, k: int, shift: float, growth: float) -> None:
    """Move a component by `shift` times scratch, and add `growth` times its square."""
    along = mixture.scratch
    for i in range(STATE):
        mixture.means[k, i] += shift * along[i]
        for j in range(STATE):
            mixture.covariances[k, i, j] += growth * along[i] * along[j]


@inner_kernel
def _update(mixture: Mixture, k: int, shift: float, growth: float) -> None:
    """`_adjust`, after which the doubt in heading swings the correction, as it does a step.

    This is the invariant Kalman filter's update. Without it, sliding along a round wall, which no
    contact can show, comes to seem observable.
    """
    _adjust(mixture, k, shift, growth)
    p, east, north = mixture.covariances, shift * mixture.scratch[0], shift * mixture.scratch[1]
    for j in range(STATE):
        p[k, 0, j] -= north * p[k, 2, j]
        p[k, 1, j] += east * p[k, 2, j]
    for i in range(STATE):
        p[k, i, 0] -= north * p[k, i, 2]
        p[k, i, 1] += east * p[k, i, 2]


@inner_kernel
def _copy(mixture: Mixture, source: int, target: int) -> None:
    mixture.weights[target] = mixture.weights[source]
    for i in range(STATE):
        mixture.means[target, i] = mixture.means[source, i]
        for j in range(STATE):
            mixture.covariances[target, i, j] = mixture.covariances[source, i, j]


@kernel
def split(mixture: Mixture, count: int, widest: float, lever: float) -> int:
    """Halve each component with a sigma over `widest`, m, in which a radian counts as `lever`."""
    total, along = count, mixture.scratch
    for k in range(count):
        x, y, turn = 0.6, 0.5, 0.62
        for _ in range(6):  # Power iteration finds the widest direction.
            _project(mixture, k, x, y, turn * lever)
            size = math.sqrt(along[0] ** 2 + along[1] ** 2 + (lever * along[2]) ** 2) + 1e-30
            x, y, turn = along[0] / size, along[1] / size, lever * along[2] / size
        variance = _project(mixture, k, x, y, turn * lever)
        if variance > widest**2 and total < len(mixture.weights):
            shift = _SPLIT_OFFSET / math.sqrt(variance)
            mixture.weights[k] /= 2
            _adjust(mixture, k, shift, -(shift**2))
            _copy(mixture, k, total)
            _adjust(mixture, total, -2 * shift, 0.0)
            total += 1
    return total


@inner_kernel
def correct(
    mixture: Mixture, k: int, slope: tuple[float, ...], residual: float, noise: float, floor: float
) -> float:
    """Update one component by a measurement that may be false, and return its likelihood.

    The residual should be zero, has the variance `noise`, and changes with the pose at `slope`.
    `floor` is the likelihood of a false one, where a perfect fit at a known pose has 1.
    """
    variance = _project(mixture, k, slope[0], slope[1], slope[2]) + noise
    fit = math.sqrt(noise / variance) * math.exp(-(residual**2) / (2 * variance))
    true, pull = fit / (fit + floor), residual / variance
    _update(mixture, k, -true * pull, true * (1 - true) * pull**2 - true / variance)
    return fit + floor


@inner_kernel
def truncate(
    mixture: Mixture, k: int, slope: tuple[float, ...], margin: float, noise: float, floor: float
) -> float:
    """As `correct`, for a `margin` that is only known to be positive. It keeps two moments."""
    variance = _project(mixture, k, slope[0], slope[1], slope[2]) + noise
    sigmas = margin / math.sqrt(variance)
    chance = math.erfc(-sigmas / math.sqrt(2)) / 2 + floor
    shift = math.exp(-(sigmas**2) / 2) / (math.sqrt(math.tau * variance) * chance)
    _update(mixture, k, shift, -shift * (shift + margin / variance))
    return chance


@kernel
def merge(mixture: Mixture, count: int, most: int, widest: float, lever: float) -> int:
    """Join the closest pairs, keeping their moments, until at most `most` components are left."""
    weights, means, covariances, gap = mixture
    for k in range(count - 1, -1, -1):
        if weights[k] < _NEGLIGIBLE:
            count -= 1
            _copy(mixture, count, k)
    while count > 1:
        least, a, b = math.inf, 0, 0
        for i in range(count):
            for j in range(i):
                apart = (means[i, 0] - means[j, 0]) ** 2 + (means[i, 1] - means[j, 1]) ** 2
                apart += (lever * (means[i, 2] - means[j, 2])) ** 2
                # Ward's criterion with the distance counted twice, which spares the tails.
                cost = apart**2 * weights[i] * weights[j] / (weights[i] + weights[j])
                cost = 0.0 if apart < (_SAME * widest) ** 2 else cost
                if cost < least:
                    least, a, b = cost, j, i
        if least > 0 and count <= most:
            break
        share = weights[b] / (weights[a] + weights[b])
        for i in range(STATE):
            gap[i] = means[b, i] - means[a, i]
            for j in range(STATE):
                covariances[a, i, j] += share * (covariances[b, i, j] - covariances[a, i, j])
        _adjust(mixture, a, share, share * (1 - share))
        weights[a] += weights[b]
        count -= 1
        _copy(mixture, count, b)
    return count
