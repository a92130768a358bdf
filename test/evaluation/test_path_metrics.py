import numpy as np
import pytest
from evo.core.geometry import umeyama_alignment
from scenes import settings_for

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Trajectory, compose, integrate
from whisker_slam.evaluation.calibration.odometry_fit import blend, fit_odometry
from whisker_slam.evaluation.metrics import align, errors, score, zeta
from whisker_slam.evaluation.metrics.maps import map_error, true_map, wall_scores
from whisker_slam.pipeline.stages import load_world

SQUARE = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


def walk(seed, count=300):
    steps = np.random.default_rng(seed).normal((0.06, 0, 0), (0.04, 0.04, 0.3), (count, 3))
    return Trajectory(1.3 * np.arange(count + 1), integrate(np.zeros(3), steps))


@pytest.mark.parametrize("seed", range(5))
def test_alignment_agrees_with_evo(seed):
    truth = walk(seed).poses
    noise = np.random.default_rng(seed).normal(0, 0.1, truth.shape)
    poses = compose(np.array([3.0, -2, seed]), truth + noise)
    rotation, shift, _ = umeyama_alignment(poses[:, :2].T, truth[:, :2].T, False)
    assert np.allclose(align(poses, truth), [*shift, np.arctan2(rotation[1, 0], rotation[0, 0])])


def test_straight_and_still_paths_align():
    line = np.column_stack([np.arange(5.0), np.zeros((5, 2))])
    for truth in (line, 0 * line):
        moved = compose(np.array([1.0, 2, 2.5]), truth)
        assert np.allclose(compose(align(moved, truth), moved), truth)


def test_metrics_on_a_case_worked_by_hand():
    # Scaling about the centre leaves each point 0.1, or 0.4, from the truth.
    t = np.arange(4.0)
    figures = score(*(Trajectory(t, SQUARE * scale) for scale in (1.1, 1, 1.4)))
    assert np.allclose(errors(1.1 * SQUARE, SQUARE), 0.1)
    assert [figures[k] for k in ("omega", "omega_final", "zeta")] == pytest.approx([0.25] * 3)
    assert zeta(1.4 * SQUARE, 1.4 * SQUARE, SQUARE, 1) == 1


def test_paths_are_compared_at_the_sparser_ones_stamps():
    path = walk(0)
    figures = score(path, Trajectory(path.t[5::10], path.poses[5::10]))
    assert figures["matched_poses"] == 30 and figures["error_max_m"] < 1e-9


def test_the_odometry_fit_recovers_gains_pull_and_noise():
    reported = walk(1, 3000)
    steps = reported.steps() * (1.05, 0.9, 1.1)
    steps[:, 2] += 0.03 * reported.steps()[:, 0]
    steps += np.random.default_rng(2).normal(0, (0.005, 0.004, 0.01), steps.shape)
    fit = fit_odometry(reported, Trajectory(reported.t, integrate(np.zeros(3), steps)))
    assert [value for _, value in fit.correction] == pytest.approx(
        [1.05, 0.9, 1.1, 0.03], abs=0.007
    )
    assert fit.sigma == pytest.approx([0.005, 0.004, 0.01], rel=0.05)


def test_lambda_runs_from_truth_to_odometry():
    odometry, truth = walk(1), walk(2)
    assert np.allclose(blend(odometry, truth, 0).poses, truth.poses)
    assert np.allclose(blend(odometry, truth, 1).poses, odometry.poses)


def test_map_scores_rank_the_true_map_over_a_shifted_and_a_blank_one():
    world = load_world(settings_for("crunchbot"))
    true = true_map(world, 0.1)
    shifted = OccupancyGrid(true.probability, 0.01, (true.origin[0] + 0.2, true.origin[1] + 0.2))
    assert map_error(true, world, 0.1, 2.5) < map_error(None, world, 0.1, 2.5)
    assert map_error(true, world, 0.1, 2.5) < map_error(shifted, world, 0.1, 2.5)
    assert wall_scores(true, world, 0.1, np.zeros(2)) == (1, 1)
    assert max(wall_scores(shifted, world, 0.1, np.zeros(2))) < 0.5
