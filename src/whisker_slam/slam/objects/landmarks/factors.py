"""The errors of touches and of tables' shapes, for the filter and the smoother alike.

A leg is its centre (x, y). A wall is the direction of its normal and its offset along that from a
fixed anchor. Each function gives whitened residuals and their slopes, and its arguments broadcast.
"""

import numpy as np

from whisker_slam.core.poses import Array, to_local, to_parent, wrap
from whisker_slam.slam.common.odometry import BIAS_INPUT, BIAS_OUTPUT

BIAS = 4  # the first entries of `OdometryModel.bias`: three gains, and the pull
_SHAPE_SIGMA = 0.004  # m by which a table differs from its catalogue entry
SQUARE_SIGMA = 0.012  # rad by which a builder misses a right angle
_SIDES = (0, 1), (0, 2), (1, 2)


def bias_rates(steps: Array) -> Array:
    """The (..., 3, BIAS) rates at which each part of the bias misreports steps (..., 3)."""
    rates = np.zeros((*steps.shape, BIAS))
    rates[..., BIAS_OUTPUT[:BIAS], np.arange(BIAS)] = steps[..., BIAS_INPUT[:BIAS]]
    return rates


def local_slopes(pose: Array, seen: Array) -> Array:
    """How a point's body-frame place `seen` changes with the pose and the point, (..., 2, 5)."""
    c, s = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    slopes = np.empty((*seen.shape, 5))
    slopes[..., 0, 3], slopes[..., 0, 4], slopes[..., 1, 3], slopes[..., 1, 4] = c, s, -s, c
    slopes[..., :2] = -slopes[..., 3:]
    slopes[..., 0, 2], slopes[..., 1, 2] = seen[..., 1], -seen[..., 0]
    return slopes


def leg_error(pose: Array, leg: Array, touch: Array) -> tuple[Array, Array]:
    """Residuals (..., 2), and slopes (..., 2, 5) with the pose and then the leg."""
    seen, whitening = to_local(pose, leg), touch["centre_whitening"]
    residuals = (whitening @ (seen - touch["centre"])[..., None])[..., 0]
    return residuals, whitening @ local_slopes(pose, seen)


def wall_frame(wall: Array, anchor: Array) -> Array:
    """The (..., 3) frame on a wall whose x axis is its normal, and whose y axis runs along it."""
    normal = np.stack([np.cos(wall[..., 0]), np.sin(wall[..., 0])], axis=-1)
    return np.concatenate([anchor + wall[..., 1:] * normal, wall[..., :1]], axis=-1)


def wall_error(pose: Array, wall: Array, anchor: Array, touch: Array) -> tuple[Array, Array]:
    """Residuals (..., 2) of distance and angle, and slopes (..., 2, 5) as in `leg_error`."""
    point = to_parent(pose, touch["point"])
    out, along = np.moveaxis(to_local(wall_frame(wall, anchor), point), -1, 0)
    c, s, arm = np.cos(wall[..., 0]), np.sin(wall[..., 0]), point - pose[..., :2]
    slopes = np.zeros((*out.shape, 2, 5))
    slopes[..., 0, 0], slopes[..., 0, 1] = c, s
    slopes[..., 0, 2], slopes[..., 0, 3] = s * arm[..., 0] - c * arm[..., 1], along
    slopes[..., 0, 4], slopes[..., 1, 2], slopes[..., 1, 3] = -1, 1, -1
    residuals = np.stack([out, wrap(pose[..., 2] + touch["normal"] - wall[..., 0])], axis=-1)
    return residuals / touch["wall_sigmas"], slopes / touch["wall_sigmas"][..., None]


def square_error(normals: Array) -> tuple[Array, Array]:
    """Residuals (n, 1) and slopes (n, 1, 2): how far pairs of walls' normals are from square."""
    off = wrap(4 * (normals[:, :1] - normals[:, 1:])) / 4
    return off / SQUARE_SIGMA, np.tile([1 / SQUARE_SIGMA, -1 / SQUARE_SIGMA], (len(off), 1, 1))


def table_error(legs: Array, sides: Array) -> tuple[Array, Array]:
    """Residuals (n, 5), and slopes (n, 5, 8) with the legs (n, 4, 2).

    Legs 1 and 2 are `sides` (n, 2) from leg 0, and leg 3 is opposite it. The first three residuals
    do not involve leg 3.
    """
    lengths = np.column_stack([sides, np.hypot(*sides.T)])
    residuals, slopes = np.empty((len(legs), 5)), np.zeros((len(legs), 5, 4, 2))
    for row, (a, b) in enumerate(_SIDES):
        apart = legs[:, b] - legs[:, a]
        distance = np.hypot(*apart.T) + 1e-9
        residuals[:, row] = distance - lengths[:, row]
        slopes[:, row, b] = apart / distance[:, None]
        slopes[:, row, a] = -slopes[:, row, b]
    signs = np.array([1.0, -1.0, -1.0, 1.0])
    residuals[:, 3:] = signs @ legs
    slopes[:, 3, :, 0] = slopes[:, 4, :, 1] = signs
    return residuals / _SHAPE_SIGMA, slopes.reshape(-1, 5, 8) / _SHAPE_SIGMA


def table_likelihood_scale() -> float:
    """The log of the whitening of `table_error`'s first three residuals."""
    return -3 * float(np.log(_SHAPE_SIGMA))
