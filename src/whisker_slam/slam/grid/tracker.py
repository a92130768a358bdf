"""Tracks the pose in a known map with a Gaussian sum filter.

Along a featureless wall the pose depends on odometry's gains. Particles that descend from one
ancestor all inherit its guess at those, whereas a Kalman filter keeps their uncertainty.
"""

import math

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array, between, wrap
from whisker_slam.core.records import Estimate, Whisk, ends
from whisker_slam.slam.grid.evidence import gather
from whisker_slam.slam.grid.gaussian_sum import (
    STATE,
    Mixture,
    correct,
    merge,
    predict,
    split,
    truncate,
)
from whisker_slam.slam.grid.known_map import KnownMap
from whisker_slam.slam.grid.motion import bias_sigmas, motion_size, variances
from whisker_slam.slam.grid.settings import GridSettings

_COMPONENTS = 32
_WIDEST = 2.0  # contact sigmas: the spread over which a surface is taken to be flat
_LEVER = 0.4  # m from the body's centre to a typical contact
_SHARP = 0.55  # of the contact sigma, since the outliers are modelled apart
_FALSE = 0.003  # likelihood of a contact on no surface, where a perfect fit has 1
_TIP = 0.4  # of the contact sigma: a free whisker is straight, so its tip's place is better known
_PARTLY = 0.3  # of a cell, by which an occupied one usually stands out from the true surface
_UNFELT = 0.01  # chance that a tip which the map puts in a solid touches nothing
_CONTACT_GAIN = 3.0  # on the number of independent contacts that suits particles
_BIAS_MARGIN = 2.0  # on the bias's prior: a wide one costs little, and a narrow one loses track
_STILL = 0.25  # contact sigmas of motion under which a whisk repeats the last one
_SLIPPED_FIT, _LOST_FIT = 0.2, 0.05  # running mean likelihoods of a contact
_SLIP = np.array([0.02, 0.02, 0.04]) ** 2  # variance added at each touch while under the first


@inner_kernel
def _surface(
    fields: Array, placing: Array, pose: Array, east: float, north: float
) -> tuple[float, tuple[float, float, float]]:
    """The distance from a surface, m, at an offset from the pose, and its slopes with the pose."""
    rows, columns = fields.shape[1:]
    x = min(max((pose[0] + east - placing[0]) / placing[2], 0), columns - 1.001)
    y = min(max((pose[1] + north - placing[1]) / placing[2], 0), rows - 1.001)
    j, i = int(x), int(y)
    u, v = x - j, y - i
    depth = (1 - v) * ((1 - u) * fields[0, i, j] + u * fields[0, i, j + 1])
    depth += v * ((1 - u) * fields[0, i + 1, j] + u * fields[0, i + 1, j + 1])
    j, i = int(x + 0.5), int(y + 0.5)
    dx, dy = float(fields[1, i, j]), float(fields[2, i, j])
    return depth * placing[2], (dx, dy, dy * east - dx * north)


@kernel
def _touch(
    mixture: Mixture, count: int, fields: Array, placing: Array, hits: Array, noise: float
) -> float:
    """Correct and weigh each component by the (n, 3) hits. Returns their mean likelihood."""
    mean = 0.0
    for k in range(count):
        pose, logs = mixture.means[k], 0.0
        for hit in hits:
            c, s = math.cos(pose[2]), math.sin(pose[2])
            east, north = c * hit[0] - s * hit[1], s * hit[0] + c * hit[1]
            depth, slope = _surface(fields, placing, pose, east, north)
            logs += math.log(correct(mixture, k, slope, depth, noise / hit[2], _FALSE))
        mean += mixture.weights[k] * math.exp(logs / len(hits))
        mixture.weights[k] *= math.exp(logs * hits[0, 2])
    return mean


@kernel
def _miss(
    mixture: Mixture, count: int, fields: Array, placing: Array, tips: Array, noise: float
) -> None:
    """Correct and weigh each component by whichever free tip (n, 2) it puts nearest a surface."""
    for k in range(count):
        pose, least, slopes = mixture.means[k], math.inf, (0.0, 0.0, 0.0)
        c, s = math.cos(pose[2]), math.sin(pose[2])
        for n in range(len(tips)):
            x, y = tips[n, 0], tips[n, 1]
            depth, slope = _surface(fields, placing, pose, c * x - s * y, s * x + c * y)
            if depth < least:
                least, slopes = depth, slope
        mixture.weights[k] *= truncate(
            mixture, k, slopes, least + _PARTLY * placing[2], noise, _UNFELT
        )


class Tracker:
    """Call `move_to` before the first whisk."""

    def __init__(self, settings: GridSettings, known: KnownMap, body_radius: float) -> None:
        # A component's weight does not decide its survival, so it can bear sharper evidence.
        sharper = {
            "blob_sigma": known.sigma,
            "independent_contacts": _CONTACT_GAIN * settings.independent_contacts,
        }
        self._settings = settings.model_copy(update=sharper)
        self._known, self._body_radius = known, body_radius
        room, bias = 2 * _COMPONENTS, _BIAS_MARGIN * bias_sigmas(settings.noise, True)
        self._mixture = Mixture(
            np.ones(room), np.zeros((room, STATE)), np.zeros((room, STATE, STATE)), np.zeros(STATE)
        )
        self._mixture.covariances[0, 3:, 3:] = np.diag(bias**2)
        self._count, self._fit, self._unweighed = 1, 1.0, math.inf
        self._odometry: Array | None = None

    def move_to(self, pose: Array, covariance: Array, odometry: Array | None) -> None:
        """Start again from a pose, at which odometry read `odometry`, or will at the next whisk."""
        mixture = self._mixture
        mixture.means[0], mixture.weights[0] = np.append(pose, self.bias), 1.0
        mixture.covariances[0, :3], mixture.covariances[0, :, :3] = 0.0, 0.0
        mixture.covariances[0, :3, :3] = covariance
        self._count, self._fit, self._unweighed, self._odometry = 1, 1.0, math.inf, odometry

    @property
    def bias(self) -> Array:
        """The (4,) estimate of odometry's bias."""
        return self._mixture.weights[: self._count] @ self._mixture.means[: self._count, 3:]

    def poses(self) -> Array:
        """The (n, 3) means of the components."""
        means = self._mixture.means[: self._count]
        return np.column_stack([means[:, :2], wrap(means[:, 2])])

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk."""
        if self._odometry is not None:
            step, noise = between(self._odometry, whisk.odometry), self._settings.noise
            self._unweighed += float(motion_size(step, noise))
            predict(self._mixture, self._count, step, variances(step, noise))
        self._odometry = whisk.odometry
        if self._unweighed > _STILL * self._known.sigma:
            self._unweighed = 0.0
            self._weigh(whisk.contacts)
        weights, poses = (
            self._mixture.weights[: self._count],
            self._mixture.means[: self._count, :3],
        )
        pose = weights @ poses
        covariance = ((poses - pose).T * weights) @ (poses - pose)
        covariance += self._mixture.covariances[: self._count, :3, :3].T @ weights
        covariance.flat[::4] += self._known.placing[2] ** 2 / 12
        pose[2] = wrap(pose[2])
        return Estimate(whisk.t, pose, covariance, self._fit < _LOST_FIT)

    def _weigh(self, contacts: Array) -> None:
        mixture, known = self._mixture, self._known
        evidence = gather(contacts, self._settings, self._body_radius, False)
        touched = len(evidence.hits) > 0 and self._settings.contact_weight > 0
        if touched and _LOST_FIT <= self._fit < _SLIPPED_FIT:
            predict(mixture, self._count, np.zeros(3), _SLIP)
        count = split(mixture, self._count, _WIDEST * known.sigma, _LEVER)
        if touched:
            noise = (_SHARP * known.sigma) ** 2
            fit = _touch(mixture, count, known.fields, known.placing, evidence.hits, noise)
            self._fit += 0.1 * (fit - self._fit)
        tips = ends(contacts)[contacts["hit"] == 0]
        if len(tips) and self._settings.free_weight > 0:
            _miss(mixture, count, known.fields, known.placing, tips, (_TIP * known.sigma) ** 2)
        clear = known.weigh(mixture.means[:count, :3], evidence)[:, 1]
        weights = mixture.weights[:count]
        weights[:] = weights * np.exp(clear - clear.max()) + 1e-300
        weights /= weights.sum()
        self._count = merge(mixture, count, _COMPONENTS, _WIDEST * known.sigma, _LEVER)
