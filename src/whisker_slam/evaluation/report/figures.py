"""The figures of a run, as `metrics.json` holds them and as people read them."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Trajectory
from whisker_slam.evaluation.metrics import matched, score
from whisker_slam.evaluation.report import experiences
from whisker_slam.io.log import Log
from whisker_slam.pipeline.history import History
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.verdict import judge

logger = logging.getLogger(__name__)

MEANINGS = {
    "verdict": "Verdict",
    "verdict_reasons": "Because",
    "whisks": "Whisks",
    "contacts": "Contacts",
    "duration_s": "Duration (s)",
    "distance_m": "Distance travelled (m)",
    "lost_fraction": "Share of whisks at which it said it was lost",
    "matched_poses": "Poses compared with the truth",
    "error_median_m": "E: median error after alignment (m)",
    "error_rms_m": "RMS error (m)",
    "error_max_m": "Largest error (m)",
    "online_error_median_m": "E of the online path (m)",
    "odometry_error_median_m": "E of odometry (m)",
    "odometry_error_max_m": "Odometry's largest error (m)",
    "rotation_error_median_deg": "Median error in orientation (degrees)",
    "odometry_rotation_error_median_deg": "The same for odometry (degrees)",
    "directions_faced_fraction": "Share of all directions from which the head faced the object",
    "omega": "Ω: E as a share of odometry's",
    "omega_final": "ω: the same share at the last pose",
    "zeta": "ζ: error in pose changes as a share of odometry's",
    "zeta_interval_s": "Interval for ζ (s)",
    "matched_hit_fraction": "Share of contacts that lie on a surface",
    "contact_sigma_m": "Learned noise of a contact (m)",
    "odometry_sigma_x_m": "Learned odometry noise a whisk, forward (m)",
    "odometry_sigma_y_m": "The same, sideways (m)",
    "odometry_sigma_yaw_rad": "The same, in heading (rad)",
    "odometry_gain_x": "Learned odometry gain, forward",
    "odometry_gain_y": "The same, sideways",
    "odometry_gain_yaw": "The same, turning",
    "odometry_pull_rad_per_m": "Learned pull to one side (rad/m)",
    "odometry_noise_ratio": "Learned variance of heading, as a multiple of a poor base's",
    "floor_drift_fraction": "The floor's drift, per metre driven",
    "clock_offset_s": "How late odometry's stamps are (s)",
    "mounting_angle_rms_rad": "Whiskers' error in angle, RMS (rad)",
    "mounting_length_rms_fraction": "Whiskers' error in length, RMS (share)",
    "slip_distance_m": "Distance slipped (m)",
    "expected_error_m": "E to expect if every match is right (m)",
    "square_walls": "Walls taken to be square to the building",
    "ambiguity_m": "Distance to a rival path that fits nearly as well (m)",
    "pull_rad_per_m": "Learned pull to one side (rad/m)",
    **experiences.MEANINGS,
}


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    if isinstance(value, int | float):
        return f"{value:.{6 if value >= 1000 else 3}g}"
    return str(value)


def figure_rows(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each figure's meaning and value, as text."""
    return [
        (MEANINGS.get(name, name.replace("_", " ").capitalize()), text)
        for name, value in figures.items()
        if (text := _text(value))
    ]


def usable_truth(log: Log, path: Trajectory) -> Trajectory | None:
    """The true path, if the log has one that fits `path`. A fault in it costs only the scores."""
    try:
        truth = log.truth()
        if truth is not None:
            matched(path, truth)
    except WhiskerSlamError as error:
        logger.warning("the run is not scored: %s", error)
        return None
    return truth


def _for_json(figures: Mapping[str, Any]) -> dict[str, Any]:
    """In Python's own types, and without the numbers that JSON cannot hold."""
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in figures.items()}
    return {k: v for k, v in plain.items() if not isinstance(v, float) or math.isfinite(v)}


def run_figures(
    path: Trajectory, online: Trajectory, history: History | None, truth: Trajectory | None
) -> dict[str, Any]:
    """The figures that every method has, and the estimator's own. Some are text."""
    figures: dict[str, Any] = {"whisks": len(path)}
    if history:
        figures["contacts"] = np.count_nonzero(history.lines[:, 4])
    figures |= {"duration_s": path.t[-1] - path.t[0], "distance_m": path.length()}
    if history:
        figures["lost_fraction"] = history.lost.mean()
    if truth is not None:
        figures |= score(path, truth, Trajectory(path.t, history.odometry) if history else None)
        figures["online_error_median_m"] = score(online, truth)["error_median_m"]
    return _for_json(figures | dict(history.summary if history else {}))


def figures_of(mapper: Mapper, truth: Trajectory | None) -> dict[str, Any]:
    """The content of `metrics.json`."""
    figures = judge(mapper).figures()
    figures |= run_figures(mapper.estimator.path(), mapper.online_path(), mapper.history(), truth)
    if truth is not None:
        figures |= _for_json(experiences.experience_scores(mapper, truth))
    return figures
