from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import exploration, settings_for
from slam.graph.touch_logs import arena, wander

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import between, compose, integrate
from whisker_slam.core.records import Whisk, blank_contacts
from whisker_slam.evaluation.metrics import errors, score
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.stages import load_world
from whisker_slam.slam.common.particles import systematic_sample
from whisker_slam.slam.grid.ancestry import Ancestry
from whisker_slam.slam.grid.estimator import GridSlam
from whisker_slam.slam.grid.evidence import gather
from whisker_slam.slam.grid.learned_maps import LearnedMaps
from whisker_slam.slam.grid.settings import GridSettings

FEW = GridSettings(particles=20)


def touch(normal=np.nan):
    contacts = blank_contacts(1)
    contacts["base_x"], contacts["end_x"], contacts["hit"], contacts["normal"] = 0.2, 0.4, 1, normal
    return contacts


def value(grid, x, y):
    column, row = np.floor((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    inside = 0 <= row < grid.probability.shape[0] and 0 <= column < grid.probability.shape[1]
    return grid.probability[row, column] if inside else np.nan


def run(estimator, whisks):
    return [estimator.step(whisk) for whisk in whisks]


@cache
def wandered(seed):
    """A log from outside the simulator, whose own runs differ between processors."""
    return wander(arena("round", seed), 900, seed)


def error(poses, truth):
    return np.median(errors(np.array(poses), truth))


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30), st.integers(1, 60))
def test_resampling_gives_each_particle_its_share_to_within_one(weights, count):
    weights = np.array(weights) / sum(weights)
    drawn = systematic_sample(weights, count, np.random.default_rng(count).random())
    assert (np.abs(np.bincount(drawn, minlength=len(weights)) - count * weights) < 1 + 1e-9).all()


def test_a_contact_leaves_a_blob_and_frees_the_shaft_and_the_body():
    slam = GridSlam(FEW, 0, body_radius=0.15)
    run(slam, [Whisk(t, np.array([500.0, -3, 0]), touch()) for t in range(3)])
    grid = slam.grid()
    assert value(grid, 500.405, -2.995) > 0.65
    assert value(grid, 500.26, -2.995) < 0.196 and value(grid, 499.95, -3.05) < 0.196
    assert np.isnan(value(grid, 500.4, -2.8))


@pytest.mark.parametrize("edges", [True, False])
def test_an_oriented_contact_leaves_an_edge_along_the_surface(edges):
    slam = GridSlam(FEW, 0, edges=edges)
    run(slam, [Whisk(t, np.zeros(3), touch(0.75 * np.pi)) for t in range(3)])
    assert (value(slam.grid(), 0.51, 0.11) > 0.6) == edges
    assert np.isnan(value(slam.grid(), 0.51, -0.11))


@pytest.mark.parametrize("delay", [0, 5])
def test_shared_tiles_hold_what_private_maps_would(delay):
    settings, rng = GridSettings(delay=delay), np.random.default_rng(0)
    maps, evidence = LearnedMaps(settings, 6), gather(touch(), settings, 0.1, False)
    paths = np.zeros((1, 6, 3))
    for _ in range(150):  # far enough to grow the root tables and to collect tiles
        paths = np.concatenate([paths, [compose(paths[-1], rng.normal((0.1, 0, 0), 0.1, (6, 3)))]])
        maps.add(paths[-1], evidence)
        parents = np.sort(rng.integers(6, size=6))
        maps.resample(parents)
        paths = paths[:, parents]
    for particle in range(6):
        alone = LearnedMaps(settings, 1)
        for pose in paths[1:, particle]:
            alone.add(pose[None], evidence)
        shared, private = maps.grid(particle), alone.grid(0)
        assert shared.origin == private.origin
        np.testing.assert_allclose(shared.probability, private.probability, atol=1e-5)


def test_ancestry_recalls_each_lineage():
    rng, ancestry, paths = np.random.default_rng(1), Ancestry(8), np.empty((0, 8, 3))
    for step in range(200):
        paths = np.concatenate([paths, [rng.uniform(-1, 1, (8, 3))]])
        ancestry.record(paths[-1], np.full(8, 1 / 8), average=False)
        if step % 9 == 0:
            parents = np.sort(rng.integers(8, size=8))
            ancestry.resample(parents)
            paths = paths[:, parents]
    for particle, weights in enumerate(np.eye(8)):
        assert np.allclose(ancestry.path(weights), paths[:, particle])


def test_without_contacts_the_path_is_the_odometry():
    whisks = [replace(w, contacts=blank_contacts(0)) for w in exploration("shrewbot", 600).whisks]
    slam = GridSlam(FEW, 0)
    run(slam, whisks)
    assert np.allclose(slam.path().poses, [whisk.odometry for whisk in whisks])


def test_standing_still_does_not_move_the_pose():
    slam = GridSlam(FEW, 0)
    estimates = run(slam, [Whisk(t, np.array([1.0, 2, 3]), touch()) for t in range(100)])
    assert np.allclose(estimates[-1].pose, (1, 2, 3))


@pytest.mark.parametrize("seed", [0, 1])
def test_mapping_beats_odometry_and_the_saved_map_can_be_localised_in(seed):
    log, slam = wandered(seed), GridSlam(GridSettings(particles=150), seed)
    run(slam, log.whisks)
    drift = error([whisk.odometry for whisk in log.whisks], log.truth)
    assert error(slam.path().poses, log.truth) < 0.6 * drift
    again = GridSlam(GridSettings(particles=150), seed + 1)
    again.restore(slam.state(), mapping=False)
    again.set_pose(log.whisks[0].odometry)
    run(again, log.whisks)
    assert error(again.path().poses, slam.path().poses) < 0.08
    np.testing.assert_array_equal(again.grid().probability, slam.grid().probability)


def test_a_map_wrecked_by_biased_odometry_is_made_again():
    log = wandered(0)
    odometry = np.array([whisk.odometry for whisk in log.whisks])
    poses = integrate(np.zeros(3), between(odometry[:-1], odometry[1:]) * (1, 1, 0.82))
    slam = GridSlam(GridSettings(particles=150, passes=1), 0)  # so that only a retry can mend it
    run(slam, (replace(w, odometry=pose) for w, pose in zip(log.whisks, poses, strict=True)))
    assert error(slam.path().poses, log.truth) > 0.2
    slam.finish()
    assert error(slam.path().poses, log.truth) < 0.12


@pytest.mark.parametrize("preset", ["grid_2012", "grid_2013"])
def test_the_papers_filter_maps_at_once_and_never_revises_its_path(preset):
    settings = load_settings("crunchbot", [preset], {"grid.particles": 30}).grid
    slam = GridSlam(settings, 0, 0.165)
    online = [estimate.pose for estimate in run(slam, exploration("crunchbot", 360).whisks[:150])]
    assert np.isclose(slam.particles(), online[-1]).all(axis=1).any()
    slam.finish()
    assert np.array_equal(slam.path().poses, online)
    assert slam.summary()["turn_gain"] == 1 and slam.grid().occupied.any()


def test_localising_in_the_true_map():
    recording, slam = exploration("shrewbot", 600), GridSlam(GridSettings(), 0, 0.185)
    slam.use_map(true_map(load_world(settings_for("shrewbot")), 0.3))
    estimates = run(slam, recording.whisks)
    # Along the round wall nothing fixes the position, so a short run can be some way out.
    figures = score(slam.path(), recording.truth, recording.odometry)
    assert figures["error_median_m"] < 0.1 and figures["omega"] < 0.25
    assert not any(estimate.lost for estimate in estimates)


def test_it_finds_itself_from_anywhere_and_says_when_it_is_lost():
    recording = exploration("crunchbot", 360)
    settings = settings_for("crunchbot")
    slam = GridSlam(settings.grid, 0, 0.165)
    slam.use_map(true_map(load_world(settings), 0.1))
    slam.set_pose(None)
    estimates = run(slam, recording.whisks)
    assert estimates[0].lost and not estimates[-1].lost
    assert np.linalg.norm(estimates[-1].pose[:2] - recording.truth.poses[-1, :2]) < 0.05
    slam.set_pose(np.array([9.0, 9, 0]))
    assert run(slam, [replace(w, t=w.t + 400) for w in recording.whisks])[-1].lost


def test_a_map_too_large_and_a_damaged_state_are_refused():
    with pytest.raises(WhiskerSlamError, match="map would pass"):
        run(
            GridSlam(FEW, 0), [Whisk(t, np.array([1e4 * t, 1e4 * t, 0]), touch()) for t in range(3)]
        )
    with pytest.raises(WhiskerSlamError, match="damaged"):
        GridSlam(FEW, 0).restore({"cells": np.zeros(4)}, mapping=True)
