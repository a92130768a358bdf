"""Priors on the robot's calibration, and refitting its noise figures to the residuals."""

from dataclasses import replace

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.common.least_squares import Rows
from whisker_slam.slam.graph.backend.factors import DRIFT, LAG, Layout, Steps
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.graph import Graph

# Most robots are nearly right, and some are far out. So odometry's bias, the floor's drift and the
# lag (s, about a driver's period) have Student's t priors, of these scales. The body frame's offset
# from the axle is held tightly: it cannot be told from the whiskers' distance from the axle, which
# is the longest ruler that the robot has.
_SCALES = np.array(
    [0.024, 0.024, 0.035, 0.02, 0.005, 0.0007, 0.0007, 0.005, *[0.006] * 2, *[0.01] * 2]
)
_FREEDOM = 2.0
# While the map's size is free, the two gains of distance are all but Gaussian. A robot that only
# follows walls can hardly see them, and in a heavy tail small errors carry them off by 30 %.
_GAIN_SIGMA, _GAIN_FREEDOM = 0.032, 1e3
_KNOWN_SHARE = 0.5  # of those scales, about a bias that was learned with the map
_DRIFT_SHOWS = 30.0  # m driven, before which a drift cannot be told from noise and the gains
_HELD_GAIN, _HELD_DRIFT = 1e-3, 1e-4  # standard deviations of those that are not to be learned
_MOST_BIAS, _MOST_LAG, _MOST_MOUNTING = 0.3, 1.0, 0.4
_MEAN_STRETCH_SHARE = 0.2  # of the whiskers' spread in length, by which their mean may be out
_MOUNTING_SIGMAS = 0.003, 0.08
# In scales. One whisk's hits share part of their error, and residuals cannot show that part.
_CONTACT_SIGMAS = 0.025, 0.1
_CAUCHY_SQUARE = 0.72  # mean of a unit normal's square under the contacts' robust weight
_CONTACT_PRIOR = 15.0  # in residuals


def _values(calibration: Calibration) -> Array:
    parts = (
        calibration.odometry.bias,
        calibration.drift,
        calibration.lag,
        calibration.mounting.ravel(),
    )
    return np.concatenate(parts)


def _departures(calibration: Calibration) -> Array:
    """The unknowns, less their priors' means."""
    values = _values(calibration)
    if calibration.known_bias is not None:
        values[: DRIFT.start] -= calibration.known_bias
    return values


def _priors(graph: Graph) -> tuple[Array, Array]:
    """The scales and the degrees of freedom of all but the whiskers' unknowns."""
    scales, freedom = _SCALES.copy(), np.full(len(_SCALES), _FREEDOM)
    if not graph.localising:
        scales[:2], freedom[:2] = _GAIN_SIGMA, _GAIN_FREEDOM
    if graph.calibration.known_bias is not None:
        scales[: DRIFT.start] *= _KNOWN_SHARE
    return scales, freedom


def bias_cost(graph: Graph) -> float:
    """The negative log prior of odometry's bias and the floor's drift."""
    scales, freedom = (part[: DRIFT.stop] for part in _priors(graph))
    squares = (_departures(graph.calibration)[: DRIFT.stop] / scales) ** 2
    return float((freedom + 1) @ np.log1p(squares / freedom) / 2)


def prior_rows(graph: Graph, layout: Layout) -> list[Rows]:
    """One row that holds the whiskers' mean length, then one for each unknown."""
    calibration, steps = graph.calibration, graph.nodes["step"]
    values, (scales, freedom) = _departures(calibration), _priors(graph)
    sigma = np.sqrt((freedom * scales**2 + values[: len(scales)] ** 2) / (freedom + 1))
    # Odometry that never reports sideways motion would be fitted best by a gain of zero.
    sideways = np.abs(steps[:, 1] - steps[:, 0] * np.tan(steps[:, 2] / 2)).sum()
    if sideways < 2 * np.sqrt(graph.step_variances()[:, 1]).sum():
        sigma[1] = _HELD_GAIN
    if graph.nodes["terms"][:, 1].sum() < _DRIFT_SHOWS:
        sigma[DRIFT] = _HELD_DRIFT
    sigma = np.append(sigma, np.tile(calibration.mounting_sigma, len(calibration.mounting)))

    # The whiskers are the ruler that the map is measured by, so they hardly all stretch at once.
    lengths = np.hypot(*graph.hits["back"].T) * (graph.hits["whisker"] > 0)
    shares = np.bincount(graph.hits["whisker"], lengths, len(calibration.mounting))
    use = shares[None] / max(lengths.sum(), 1e-9)
    use /= _MEAN_STRETCH_SHARE * calibration.mounting_sigma[1]
    return [
        Rows(layout.calibration[None, LAG.stop + 1 :: 2], use, use @ calibration.mounting[:, 1]),
        Rows(layout.calibration[:, None], 1 / sigma[:, None], values / sigma),
    ]


def stepped(calibration: Calibration, change: Array) -> Calibration:
    """The calibration after a Gauss-Newton step."""
    values = _values(calibration) + change
    bias, drift, lag, mounting = np.split(values, [DRIFT.start, LAG.start, LAG.stop])
    return replace(
        calibration,
        odometry=replace(calibration.odometry, bias=np.clip(bias, -_MOST_BIAS, _MOST_BIAS)),
        drift=np.clip(drift, -_MOST_BIAS, _MOST_BIAS),
        lag=np.clip(lag, -_MOST_LAG, _MOST_LAG),
        mounting=np.clip(mounting, -_MOST_MOUNTING, _MOST_MOUNTING).reshape(-1, 2),
    )


def refit_noise(
    graph: Graph, steps: Steps, weights: Array, squares: Array, redundancy: Array
) -> Calibration:
    """The calibration with noise figures that match what the fit has left.

    The rows are the steps', then those of hits with these `weights`, and last the priors.
    """
    calibration, first = graph.calibration, 3 * len(steps.nodes)
    own = steps.biased
    odometry = calibration.odometry.refit(
        graph.nodes["terms"][steps.nodes[own]],
        squares[:first].reshape(-1, 3)[own],
        redundancy[:first].reshape(-1, 3)[own],
    )
    hits = slice(first, first + len(weights))
    seen, expected = squares[hits].sum() / _CAUCHY_SQUARE, redundancy[hits] @ weights
    contact = calibration.contact_sigma * np.sqrt(
        (seen + _CONTACT_PRIOR) / (expected + _CONTACT_PRIOR)
    )
    contact = np.clip(contact / calibration.scale, *_CONTACT_SIGMAS) * calibration.scale

    size = calibration.mounting.size
    seen, expected = (rows[-size:].reshape(-1, 2).sum(axis=0) for rows in (squares, redundancy))
    mounting = calibration.mounting_sigma * np.sqrt((seen + 0.5) / (expected + 1))
    return replace(
        calibration,
        odometry=odometry,
        contact_sigma=float(contact),
        mounting_sigma=np.clip(mounting, *_MOUNTING_SIGMAS),
    )
