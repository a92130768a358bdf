"""Odometry model of Pearson et al. (2013), section II-E: a gain and a noise for each channel."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, Trajectory, integrate, wrap
from whisker_slam.evaluation.metrics import matched
from whisker_slam.pipeline.settings import OdometryCorrection
from whisker_slam.slam.grid.settings import MotionNoise

_MIN_STEPS = 20
_INTERVAL = 1.0  # s, about one whisk
_RIDGE = 1e-6  # keeps the gain of a channel that never moves at 1


@dataclass(frozen=True)
class OdometryFit:
    """Arrays of three are for forward, sideways and turn."""

    correction: OdometryCorrection
    noise: MotionNoise
    sigma: Array  # of the residual of one step, m and rad
    share: Array  # that as a share of the true steps' RMS: the paper's percentages
    steps: int


def _slopes(x: Array, y: Array, default: tuple[float, ...]) -> Array:
    """Least squares of y on the columns of x, drawn toward `default` where x says nothing."""
    ridge = _RIDGE * len(x) * np.eye(x.shape[1])
    return default + np.linalg.solve(x.T @ x + ridge, x.T @ (y - x @ default))


def fit_odometry(odometry: Trajectory, truth: Trajectory) -> OdometryFit:
    """Regress the true steps on the reported ones. The turn also gets a pull per metre."""
    t = matched(odometry, truth)
    t = t[np.unique((t - t[0] + 1e-6) // _INTERVAL, return_index=True)[1]]
    reported, true = (Trajectory(t, path.at(t)).steps() for path in (odometry, truth))
    noise = MotionNoise()
    motion = np.linalg.norm(reported[:, :2], axis=1) + noise.turn_lever * np.abs(reported[:, 2])
    if np.count_nonzero(motion) < _MIN_STEPS:
        raise WhiskerSlamError(f"the fit needs {_MIN_STEPS} s of motion with truth, at least")
    true[:, 2] = reported[:, 2] + wrap(true[:, 2] - reported[:, 2])
    forward, sideways = (_slopes(reported[:, [k]], true[:, k], (1.0,))[0] for k in (0, 1))
    turn, pull = _slopes(reported[:, [2, 0]], true[:, 2], (1.0, 0.0))
    if min(forward, sideways, turn) < 0.2:
        raise WhiskerSlamError(
            f"the gains come out as {forward:.2f}, {sideways:.2f} and {turn:.2f}; check that truth "
            "and odometry follow the same frame on the robot, with x forward and y left"
        )
    residual = true - reported * (forward, sideways, turn)
    residual[:, 2] -= pull * reported[:, 0]
    rates = np.sqrt((residual[:, :2] ** 2).sum(axis=0) / motion.sum())
    spin = np.sqrt(nnls(np.column_stack([motion, np.abs(reported[:, 2])]), residual[:, 2] ** 2)[0])
    sigma = np.sqrt((residual**2).mean(axis=0))
    return OdometryFit(
        OdometryCorrection(forward_gain=forward, sideways_gain=sideways, turn_gain=turn, pull=pull),
        MotionNoise(forward=rates[0], sideways=rates[1], heading=spin[0], turn=spin[1]),
        sigma,
        sigma / np.maximum(np.sqrt((true**2).mean(axis=0)), 1e-12),
        len(true),
    )


def blend(odometry: Trajectory, truth: Trajectory, share: float) -> Trajectory:
    """Equation 1: a path whose steps have `share` (λ) of odometry's errors. Times must be equal."""
    steps = share * odometry.steps() + (1 - share) * truth.steps()
    return Trajectory(truth.t, integrate(truth.poses[0], steps))
