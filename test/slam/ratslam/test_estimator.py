"""The whole estimator, on a circle where the descriptor is a smooth function of the place."""

import math
from dataclasses import replace

import numpy as np
import pytest

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Trajectory, between, compose, integrate
from whisker_slam.core.records import Picture, Whisk, blank_contacts
from whisker_slam.evaluation.metrics.experiences import WHISKER_TOLERANCE, score_experiences
from whisker_slam.slam.ratslam.estimator import RatSlam
from whisker_slam.slam.ratslam.records import Channel
from whisker_slam.slam.ratslam.settings import PoseCellSettings, RatSlamSettings

LAP = 80.3
STEP = np.array([0.05, 0.0, math.tau / LAP])


def drive(first, count, symmetry=1, seed=0):
    """Whisks from step `first` on, with their truth. The scene repeats `symmetry` times a lap."""
    scene, rng = np.random.default_rng(7), np.random.default_rng(seed)
    waves, phases = symmetry * scene.integers(1, 24 // symmetry, 40), scene.uniform(0, 7, 40)
    truth = integrate(np.zeros(3), np.tile(STEP, (first + count - 1, 1)))[first:]
    odometry = integrate(
        truth[0], STEP * 1.03 + rng.normal(0, (0.004, 0.004, 0.01), (count - 1, 3))
    )
    whisks = []
    for k in range(count):
        levels = 128 + 100 * np.sin(waves * truth[k, 2] + phases) + rng.normal(0, 5, 40)
        picture = Picture(k, 0, levels.clip(0, 255).astype(np.uint8)[None])
        whisks.append(Whisk(float(k), odometry[k], blank_contacts(0), (picture,)))
    return whisks, Trajectory(np.arange(count, dtype=float), truth)


def build(rules="confirmed", columns=40, **given):
    def perceive(whisk):
        return {"view": whisk.pictures[0].pixels}

    channel = Channel("view", 1, columns, 0.6, tactile=False)
    return RatSlam(RatSlamSettings(rules=rules, **given), [channel], perceive)


def feed(slam, whisks):
    estimates = [slam.step(whisk) for whisk in whisks]
    slam.finish()
    return np.array([estimate.pose for estimate in estimates])


def same(a, b):
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)


@pytest.fixture(scope="module", params=["confirmed", "plain"])
def saved(request):
    feed(slam := build(request.param), drive(0, 130)[0])
    return request.param, slam.state()


def test_a_repeating_scene_misleads_only_the_plain_rules():
    whisks, truth = drive(0, 240, symmetry=2)
    scores = {}
    for rules in ("confirmed", "plain"):
        feed(slam := build(rules), whisks)
        scores[rules] = score_experiences(slam.map, truth, WHISKER_TOLERANCE)
    good = scores["confirmed"]
    assert good["false_closures"] == 0 < scores["plain"]["false_closures"]
    assert good["arcr"] == 1 and good["arr"] > 0.8 and good["energy"] < 0.01


def plain_score(whisks, truth, senses, **cells):
    """Each sense is one of a whisk's pictures."""
    channels = [Channel(str(k), 1, 40, 0.4, tactile=False) for k in senses]
    cells = PoseCellSettings(size=0.15, **cells)
    settings = RatSlamSettings(rules="plain", pose_cells=cells)
    slam = RatSlam(settings, channels, lambda w: {str(k): w.pictures[k].pixels for k in senses})
    feed(slam, whisks)
    return score_experiences(slam.map, truth, WHISKER_TOLERANCE)


@pytest.mark.parametrize("seed", range(3))
def test_pose_cells_keep_the_plain_rules_from_believing_a_repeating_scene(seed):
    whisks, truth = drive(0, 240, symmetry=2, seed=seed)
    found = plain_score(whisks, truth, [0], injection=0.005)
    assert found["false_closures"] == 0 and found["arr"] > 0.5 and found["arcr"] > 0.95
    assert plain_score(whisks, truth, [0], agreement=1e9)["false_closures"] > 30


def test_fusion_prevents_false_closures_where_the_senses_repeat_at_different_places():
    (halves, truth), (thirds, _) = drive(0, 170, symmetry=2), drive(0, 170, symmetry=3)
    whisks = [
        replace(a, pictures=a.pictures + b.pictures) for a, b in zip(halves, thirds, strict=True)
    ]
    first, second, both = (plain_score(whisks, truth, senses) for senses in ([0], [1], [0, 1]))
    assert min(first["false_closures"], second["false_closures"]) > 30
    assert both["false_closures"] == 0 and both["arr"] > 0.6


def test_a_view_is_matched_to_the_template_that_it_fits_with_least_sliding():
    """Facing outward, each view is the last one slid by a column, so it fits four neighbours."""
    rng, turn = np.random.default_rng(0), math.tau / 100
    panorama, step = rng.integers(0, 255, 100), np.array([0.0, 0.06, turn])
    channel = Channel("view", 1, 40, 0.6, tactile=False, shift=2, column_angle=turn)
    settings = RatSlamSettings(place_radius=0.25, place_turn=0.25)
    slam = RatSlam(settings, [channel], lambda whisk: {"view": whisk.pictures[0].pixels})
    steps = np.tile(step, (199, 1))
    steps[160] *= 2  # A slip, after which odometry favours the template one ahead.
    for k, odometry in enumerate(integrate(np.zeros(3), steps)):
        levels = np.roll(panorama, k)[None, :40] + rng.normal(0, 15, 40)
        picture = Picture(k, 0, levels.clip(0, 255).astype(np.uint8))
        slam.step(Whisk(float(k), odometry, blank_contacts(0), (picture,)))
    later = slam.map.visits[150:]
    assert (later["t"] - slam.map.experiences["t"][later["experience"]] == 100).all()


def test_standing_still_adds_nothing(saved):
    whisks, rng = drive(0, 130)[0], np.random.default_rng(1)
    idle = [
        replace(whisks[50], t=50 + k / 100, odometry=whisks[50].odometry + rng.normal(0, 1e-3, 3))
        for k in range(1, 60)
    ]
    feed(slam := build(saved[0]), whisks[:51] + idle + whisks[51:])
    assert same(slam.state(), saved[1]) and len(slam.path()) == 130 + 59


def test_neither_the_clock_nor_looking_at_the_map_changes_the_result(saved):
    slam = build(saved[0])
    for k, whisk in enumerate(drive(0, 130)[0]):
        slam.step(replace(whisk, t=whisk.t / 50))
        if k % 20 == 0:
            slam.path(), slam.grid(), slam.state(), slam.summary()
    slam.finish()
    assert np.array_equal(slam.state()["visits"]["pose"], saved[1]["visits"]["pose"])


@pytest.mark.parametrize("start", ["given", "anywhere"])
def test_it_localises_in_a_saved_map_and_leaves_it_alone(saved, start):
    whisks, truth = drive(30, 70, seed=2)
    elsewhere = np.array([5.0, -3.0, 2.0])
    whisks = [replace(whisk, odometry=compose(elsewhere, whisk.odometry)) for whisk in whisks]
    slam = build(saved[0])
    slam.restore(saved[1], mapping=False)
    slam.set_pose(saved[1]["visits"]["pose"][30] if start == "given" else None, 1e-3 * np.eye(3))
    online = feed(slam, whisks)
    mapped = saved[1]["visits"]["pose"][30:100]
    assert np.linalg.norm(between(mapped, online)[30:, :2], axis=1).max() < 0.1
    if saved[0] == "confirmed":  # It also goes back over the steps from before it knew.
        assert np.linalg.norm(between(mapped, slam.path().poses)[:, :2], axis=1).max() < 0.1
    assert same(slam.state(), saved[1]) and len(slam.path()) == len(truth)


@pytest.mark.parametrize("lost", [False, True])
def test_a_resumed_map_recognises_the_old_route(saved, lost):
    slam = build(saved[0])
    slam.restore(saved[1], mapping=True)
    before = len(slam.map)
    if lost:
        slam.set_pose(None)
    whisks, truth = drive(160 if lost else 129, 70, seed=3)
    feed(slam, whisks)
    assert len(slam.map) - before < 25
    origin = slam.map.visits["pose"][0]
    error = between(truth.poses, between(origin, slam.path().poses))
    assert np.linalg.norm(error[25:, :2], axis=1).max() < 0.15
    build(saved[0]).restore(slam.state(), mapping=True)


@pytest.mark.parametrize("network", [{"size": 0.2}, {"size": 0.1, "cells": 15, "headings": 18}])
def test_a_saved_map_works_in_another_network_of_pose_cells(saved, network):
    rules, state = saved
    # So weak an injection cannot drag the packet along: only odometry and the places agree.
    slam = build(rules, pose_cells=PoseCellSettings(injection=0.02, agreement=2, **network))
    slam.restore(state, mapping=False)
    feed(slam, drive(130, 80, seed=1)[0])
    assert slam.summary()["matched_steps"] > 60


def test_a_damaged_or_foreign_state_is_refused(saved):
    rules, state = saved
    wild = state["visits"].copy()
    wild["tie"][-1] = 10**6
    faults = [state | {"visits": wild}]
    needed = state.keys() - {"cell_size"}
    faults += [{key: value for key, value in state.items() if key != name} for name in needed]
    faults += [
        state | {name: state[name][:-1]}
        for name in state
        if name not in ("hops", "lines", "visits")
    ]
    for fault in faults:
        with pytest.raises(WhiskerSlamError, match="is damaged"):
            build(rules).restore(fault, mapping=True)
    with pytest.raises(WhiskerSlamError, match="other ratslam settings"):
        build(rules, columns=30).restore(state, mapping=True)
