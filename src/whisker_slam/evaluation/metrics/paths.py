"""Path metrics of Pearson et al. (2013), section II-G. Paths are (n, 3) poses at equal times."""

import math
from typing import Any

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, Trajectory, aligned_distances, between

ZETA_INTERVAL = 1800.0  # s


def errors(poses: Array, truth: Array) -> Array:
    """Equation 4: the (n,) distances from the truth after alignment, m. Their median is E."""
    return aligned_distances(poses, truth)


def change_errors(poses: Array, truth: Array, lag: int) -> Array:
    """Equation 3: the error in each change of pose over `lag` samples, m."""
    change = between(poses[:-lag], poses[lag:]) - between(truth[:-lag], truth[lag:])
    return np.linalg.norm(change[:, :2], axis=1)


def zeta(poses: Array, odometry: Array, truth: Array, lag: int) -> float:
    """Equation 2, as a ratio of sums, so that 1 means no better than odometry.

    A mean of ratios would be ruled by the few moments at which odometry happens to be right.
    """
    return _ratio(change_errors(poses, truth, lag).sum(), change_errors(odometry, truth, lag).sum())


def _ratio(a: float, b: float) -> float:
    return float(a / b) if b > 1e-9 else math.nan


def matched(path: Trajectory, truth: Trajectory) -> Array:
    """The times at which to compare two paths: the sparser one's, wherever both have begun."""
    start, end = max(path.t[0], truth.t[0]) - 1e-6, min(path.t[-1], truth.t[-1]) + 1e-6
    own, true = (t[(t >= start) & (t <= end)] for t in (path.t, truth.t))
    times = own if 0 < len(own) <= len(true) or not len(true) else true
    if not len(times):
        raise WhiskerSlamError(
            f"the path's stamps ({path.t[0]:.3f} to {path.t[-1]:.3f} s) never overlap the truth's "
            f"({truth.t[0]:.3f} to {truth.t[-1]:.3f} s)"
        )
    return times


def score(
    path: Trajectory, truth: Trajectory, odometry: Trajectory | None = None
) -> dict[str, Any]:
    """E and, given odometry, Ω, the final ω and ζ. A ratio to no error at all is left out."""
    t = matched(path, truth)
    poses, true = path.at(t), truth.at(t)
    error = errors(poses, true)
    figures = {
        "matched_poses": len(t),
        "error_median_m": float(np.median(error)),
        "error_rms_m": float(np.sqrt((error**2).mean())),
        "error_max_m": float(error.max()),
    }
    if odometry is not None:
        reckoned = odometry.at(t)
        drift = errors(reckoned, true)
        figures["odometry_error_median_m"] = float(np.median(drift))
        figures["omega"] = _ratio(np.median(error), np.median(drift))
        figures["omega_final"] = _ratio(error[-1], drift[-1])
        if len(t) > 1:
            period = (t[-1] - t[0]) / (len(t) - 1)
            lag = max(min(round(ZETA_INTERVAL / period), len(t) // 2), 1)
            figures |= {"zeta": zeta(poses, reckoned, true, lag), "zeta_interval_s": lag * period}
    return {name: value for name, value in figures.items() if math.isfinite(value)}
