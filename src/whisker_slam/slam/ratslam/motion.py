"""How much a step of odometry, and a match to a template, say about a pose."""

import numpy as np

from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.ratslam.settings import RatSlamSettings

UNKNOWN = 1e4 * np.eye(3)
"""The covariance of a step that could have gone anywhere."""


def step_noise(step: Array, settings: RatSlamSettings) -> Array:
    """The (..., 3, 3) covariances of steps (..., 3) of odometry."""
    noise = settings.noise
    # A turn scuffs the wheels, and moves whatever is off the axis.
    travel = np.hypot(step[..., 0], step[..., 1]) + 0.1 * settings.spacing
    position = noise.position**2 * (travel + 0.1 * settings.lever * np.abs(step[..., 2]))
    heading = noise.heading**2 * travel + noise.turn**2 * np.abs(step[..., 2])
    return np.stack([position, position, heading], axis=-1)[..., None] * np.eye(3)


def place_noise(step: Array, settings: RatSlamSettings) -> Array:
    """The (..., 3, 3) covariances of a pose about the nearest template, if those are a `step`
    (..., 3) apart: it is anywhere along that step, and a little off to the side.
    """
    aside = np.array([settings.place_radius, settings.place_radius, settings.place_turn]) / 4
    return step[..., :, None] * step[..., None, :] / 12 + np.diag(aside**2)


def adjoint(pose: Array) -> Array:
    """The (..., 3, 3) maps from a small motion in the frame `pose` to one in its parent frame."""
    result = np.zeros((*pose.shape[:-1], 3, 3))
    result[..., 0, 0] = result[..., 1, 1] = np.cos(pose[..., 2])
    result[..., 1, 0] = np.sin(pose[..., 2])
    result[..., 0, 1] = -result[..., 1, 0]
    result[..., 0, 2], result[..., 1, 2], result[..., 2, 2] = pose[..., 1], -pose[..., 0], 1
    return result


@kernel
def mahalanobis(errors: Array, covariances: Array) -> tuple[Array, Array]:
    """The (n,) squared sizes of errors (n, 3) in their own standard deviations, and the (n,)
    determinants of their covariances (n, 3, 3).
    """
    squares, determinants = np.empty(len(errors)), np.empty(len(errors))
    for k in range(len(errors)):
        # By the LDL factors: for so small a matrix, LAPACK's overhead would be most of the work.
        c, x = covariances[k], errors[k, 0]
        yx, turn_x = c[1, 0] / c[0, 0], c[2, 0] / c[0, 0]
        var_y = c[1, 1] - yx * c[1, 0]
        turn_y = (c[2, 1] - turn_x * c[1, 0]) / var_y
        var_turn = c[2, 2] - turn_x * c[2, 0] - turn_y**2 * var_y
        y = errors[k, 1] - yx * x
        turn = errors[k, 2] - turn_x * x - turn_y * y
        squares[k] = x**2 / c[0, 0] + y**2 / var_y + turn**2 / var_turn
        determinants[k] = c[0, 0] * var_y * var_turn
    return squares, determinants
