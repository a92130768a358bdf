"""The Gaussian sum filter that tracks in a known map."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import exploration, settings_for
from scipy.stats import norm

from whisker_slam.core.poses import Trajectory, between, compose, integrate
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.pipeline.stages import load_world
from whisker_slam.slam.grid.estimator import GridSlam
from whisker_slam.slam.grid.gaussian_sum import STATE, Mixture, correct, merge, split, truncate
from whisker_slam.slam.grid.settings import GridSettings


def moments(mixture, count):
    weights, means = mixture.weights[:count], mixture.means[:count]
    off = means - weights @ means
    return weights @ means, (off.T * weights) @ off + mixture.covariances[:count].T @ weights


def test_splitting_and_merging_keep_the_mean_and_the_covariance():
    root = np.random.default_rng(0).normal(size=(STATE, STATE))
    mixture = Mixture(np.ones(16), np.ones((16, STATE)), np.zeros((16, STATE, STATE)), root[0] * 0)
    mixture.covariances[0], count = root @ root.T, 1
    for _ in range(4):
        count = split(mixture, count, 0.1, 0.4)
    assert count == 16
    assert mixture.covariances[0, :2, :2].trace() < (root @ root.T)[:2, :2].trace() / 2
    assert merge(mixture, count, 5, 0.1, 0.4) == 5
    mean, covariance = moments(mixture, 5)
    assert mean == pytest.approx(np.ones(STATE)) and covariance == pytest.approx(root @ root.T)


def component(covariance):
    means = np.zeros((1, STATE))
    return Mixture(np.ones(1), means, covariance[None].copy(), np.zeros(STATE))


@pytest.mark.parametrize("margin", [-2.0, 0.0, 1.5])
def test_a_free_tip_leaves_the_moments_that_integration_gives(margin):
    mixture, x = component(np.diag([4.0, 1, 0, 1, 1, 1, 1])), np.linspace(-20, 20, 4001)
    chance = truncate(mixture, 0, (1.0, 0.0, 0.0), margin, 0.25, 0.01)
    density = norm.pdf(x, 0, 2) * (norm.cdf(x + margin, 0, 0.5) + 0.01)
    assert chance == pytest.approx(density.sum() * (x[1] - x[0]))
    assert mixture.means[0, 0] == pytest.approx(np.average(x, weights=density))
    assert mixture.covariances[0, 0, 0] == pytest.approx(np.cov(x, aweights=density, ddof=0))


def test_contacts_on_a_round_wall_say_nothing_of_how_far_round_it_the_robot_is():
    around, rng = np.array([0, 1.2, 1, 0, 0, 0, 0]), np.random.default_rng(0)
    mixture = component(np.outer(around, around) + 1e-3 * np.eye(STATE))
    mixture.means[0, 0] = 1.2
    for residual in rng.normal(0, 0.02, 50):
        radial = mixture.means[0, :2] / np.hypot(*mixture.means[0, :2])
        correct(mixture, 0, (*radial, 0.0), residual, 1e-4, 0.0)
    assert mixture.covariances[0, 2, 2] > 0.99


def tracked(steps):
    """The online errors, m, and the estimator, along the recording with these odometry steps."""
    recording, slam = exploration("shrewbot", 600), GridSlam(GridSettings(), 0, 0.185)
    slam.use_map(true_map(load_world(settings_for("shrewbot")), 0.3))
    truth = recording.truth
    odometry = Trajectory(truth.t, integrate(truth.poses[0], steps))
    pairs = zip(recording.whisks, odometry.poses, strict=True)
    online = np.array([slam.step(replace(whisk, odometry=pose)).pose for whisk, pose in pairs])
    assert score(odometry, truth)["error_median_m"] > 0.05
    return np.hypot(*between(truth.poses, online)[:, :2].T), slam


@pytest.mark.parametrize("seed", range(3))
def test_it_learns_odometrys_bias_and_keeps_track(seed):
    rng, steps = np.random.default_rng(seed), exploration("shrewbot", 600).truth.steps()
    steps = steps * (1.04, 0.97, 0.93) + rng.normal(0, (0.004, 0.003, 0.01), steps.shape)
    errors, slam = tracked(steps)
    assert np.median(errors[200:]) < 0.06 and errors.max() < 0.4
    assert slam.summary()["turn_gain"] == pytest.approx(1 / 0.93, abs=0.035)


def test_it_recovers_from_a_slip():
    steps = exploration("shrewbot", 600).truth.steps()
    steps[150] = compose(steps[150], np.array([0.08, 0.0, 0.35]))
    assert np.median(tracked(steps)[0][-150:]) < 0.06
