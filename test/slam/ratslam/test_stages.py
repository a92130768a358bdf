import math

import numpy as np
import pytest

from whisker_slam.core.poses import between, integrate
from whisker_slam.evaluation.benches.ratslam import loop_closures
from whisker_slam.slam.ratslam.attractor import Attractor
from whisker_slam.slam.ratslam.bank import Bank
from whisker_slam.slam.ratslam.memory import Memory
from whisker_slam.slam.ratslam.motion import mahalanobis
from whisker_slam.slam.ratslam.pose_cells import PoseCells
from whisker_slam.slam.ratslam.records import Channel, Match
from whisker_slam.slam.ratslam.robust_map import build_map
from whisker_slam.slam.ratslam.settings import PoseCellSettings, RatSlamSettings

LAP = 60
STEP = np.array([0.1, 0.0, math.tau / LAP])


def test_a_bank_gives_the_least_mean_difference_over_shifts():
    rng = np.random.default_rng(0)
    templates = rng.integers(0, 256, (5, 7, 30), np.uint8)
    view = np.roll(templates[2], 3, axis=1)  # The scene slides right when the robot turns left.
    bank = Bank(Channel("view", 7, 30, 1, False, shift=4, column_angle=0.02))
    bank.extend(templates)
    differences, turns = bank.compare(view, np.arange(5) != 4)
    wide = templates.astype(int)
    spans = [(max(s, 0), 30 - abs(s), max(-s, 0)) for s in range(-4, 5)]
    every = [np.abs(wide[..., a : a + n] - view[:, b : b + n]).mean((1, 2)) for a, n, b in spans]
    assert differences[:4] == pytest.approx(np.min(every, axis=0)[:4])
    assert (differences[2], differences[4]) == (0, np.inf)
    assert turns[2] == pytest.approx(0.06)
    assert np.array_equal(bank.templates, templates)


def test_neither_the_gain_nor_the_offset_of_a_sense_changes_its_say_in_the_fused_error():
    sights, touches = np.random.default_rng(0).integers(0, 40, (2, 6, 1, 10))

    def errors(touches):
        memory = Memory([Channel("sight", 1, 10, 0.5), Channel("touch", 1, 10, 0.5)])
        for sight, touch in zip(np.uint8(sights), np.uint8(touches), strict=True):
            found = memory.errors({"sight": sight, "touch": touch}, learn=True)[0]
            memory.add({"sight": sight, "touch": touch})
        return found

    assert errors(5 * touches + 30) == pytest.approx(errors(touches))
    assert np.all(errors(touches) > 1.5 * errors(0 * touches))


def test_mahalanobis_agrees_with_lapack():
    rng = np.random.default_rng(0)
    roots, errors = rng.normal(size=(50, 3, 3)), rng.normal(size=(50, 3))
    covariances = roots @ roots.transpose(0, 2, 1)
    squares, determinants = mahalanobis(errors, covariances)
    assert squares == pytest.approx(
        np.square(np.linalg.solve(roots, errors[..., None])).sum((1, 2))
    )
    assert determinants == pytest.approx(np.linalg.det(covariances))


@pytest.mark.parametrize("turn", [0.02, 0.06, -0.13])
def test_the_packet_loses_none_of_a_slow_turn(turn):
    network = Attractor(PoseCellSettings(inhibition=0.0003))
    for _ in range(100):
        network.move(np.array([0, 0, turn]))
        network.settle()
    assert network.distances(np.array([[0, 0, math.degrees(100 * turn) / 10]]))[0] < 0.01


@pytest.mark.parametrize(("seen", "drawn_back"), [([0] * 12, False), (range(12), True)])
def test_a_lingering_template_tires_where_a_sequence_re_localises(seen, drawn_back):
    cells = PoseCells(RatSlamSettings(rules="plain", pose_cells=PoseCellSettings(injection=0.05)))
    for template in range(30):  # all at one place
        cells.step(Match(template, np.zeros(3), True, template))
    away = np.array([0.5, 0.5, 3.0])
    found = [cells.step(Match(0, away, True, k, known=True)).experience for k in seen]
    assert found[0] == 30 and (found[-1] == seen[-1]) == drawn_back


@pytest.mark.parametrize(
    "step", [(0.05, 0, 0), (0, 0.05, 0), (-0.03, -0.06, 0), (0, 0.06, 0.2), (0.4, 0, -0.35)]
)
def test_the_packet_follows_odometry_sideways_too(step):
    network, step = Attractor(PoseCellSettings()), np.array(step, float)
    for _ in range(8):
        network.move(step)
        network.settle()
    cells = integrate(np.zeros(3), np.tile(step, (8, 1)))[-1] / (0.05, 0.05, math.tau / 36)
    assert network.distances(cells[None])[0] < 1.5
    assert network.distances(np.zeros((1, 3)))[0] > 5
    assert network.activity.sum() == pytest.approx(1, abs=1e-5)


def test_a_weak_injection_moves_the_packet_only_if_it_is_repeated():
    network, rival = Attractor(PoseCellSettings()), np.array([[10.0, 10.0, 18.0]])
    apart = []
    for _ in range(15):
        network.inject(rival[0], 0.05)
        network.settle()
        apart.append(network.distances(rival)[0])
    assert apart[0] > 20 and apart[-1] < 0.5


def circle(rules, jump_at=None, false=(), drift=0.004):
    """Three laps, matched from the second on. `false` steps are matched a third of a lap off."""
    experiences, places = build_map(RatSlamSettings(rules=rules)), np.arange(3 * LAP)
    if jump_at:
        places[jump_at:] += LAP // 3
    odometry = integrate(np.zeros(3), np.tile(STEP + np.array([0, 0, drift]), (3 * LAP - 1, 1)))
    run = 0
    for k, place in enumerate(places):
        run += k == jump_at or (k in false) != (k - 1 in false)
        experience = int(place + (k in false) * LAP // 3) % LAP
        known = k >= LAP
        experiences.step(Match(k, odometry[k], True, 0, known, run=run, experience=experience))
    experiences.finish()
    truth = integrate(np.zeros(3), np.tile(STEP, (4 * LAP, 1)))[places]
    poses = experiences.path().poses
    error = between(between(truth[0], truth), between(poses[0], poses))
    return experiences.visits, np.linalg.norm(error[:LAP, :2], axis=1).max()


@pytest.mark.parametrize("rules", ["plain", "confirmed"])
def test_relaxation_closes_a_loop(rules):
    visits, error = circle(rules)  # Odometry alone is 0.23 m out after a lap.
    assert error < 0.06 and not visits["rejected"].any()


@pytest.mark.parametrize("false", [[100], range(100, 108), range(172, 180)])
def test_false_matches_bend_the_plain_map_and_are_rejected_by_the_other(false):
    visits, error = circle("confirmed", false=false)
    assert np.flatnonzero(visits["rejected"]).tolist() == list(false)
    assert error < 0.12 < 0.3 < circle("plain", false=false)[1]


def test_a_long_run_against_odometry_is_taken_for_a_kidnapping():
    visits, error = circle("confirmed", jump_at=110)
    assert error < 0.06 and not visits["rejected"].any()


def test_half_the_closures_on_real_pictures_are_found_with_no_false_one(data):
    counts = loop_closures(data / "images/indoor-loop")
    assert counts["possible"] == 44 and counts["true"] >= 22 and counts["false"] == 0
