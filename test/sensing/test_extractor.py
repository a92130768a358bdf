from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import (
    drive,
    exploration,
    joined,
    robot_named,
    settings_for,
    simulator_for,
    touched_points,
    wall_at,
)

from whisker_slam.core.poses import to_parent, wrap
from whisker_slam.core.records import SampleBlock, Whisk, WhiskerStatus, bases, ends
from whisker_slam.core.world import World, upright
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import build_extractor

TEXTURED = {"sensing__calibration": ["crunchbot_radial", "crunchbot_angle", "crunchbot_texture"]}


@cache
def approach(robot):
    """Raw readings, and the whisks sensed from them as they came."""
    options = TEXTURED if robot == "crunchbot" else {}
    chosen = settings_for(robot, **options)
    simulation = Simulation(
        chosen, robot_named(robot), wall_at(0.7 if robot == "shrewbot" else 0.4)
    )
    records = [record for _ in range(600) for record in simulation.step()]
    whisks = [record for record in records if isinstance(record, Whisk)]
    return chosen, [record for record in records if not isinstance(record, Whisk)], whisks


def sense(chosen, robot, readings):
    extractor = build_extractor(chosen, robot_named(robot))
    return [whisk for reading in readings for whisk in extractor.push(reading)], extractor


def hits_of(whisks):
    return np.concatenate([whisk.contacts[whisk.contacts["hit"] > 0] for whisk in whisks])


@pytest.mark.parametrize("robot", ["shrewbot", "crunchbot"])
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 24_000), max_size=30), motion_first=st.booleans())
def test_chunking_and_arrival_order_change_nothing(robot, cuts, motion_first):
    chosen, readings, expected = approach(robot)
    whole, edges = joined(readings), sorted({0, 1, 2, 24_000, *cuts})
    parts = [slice(a, b) for a, b in pairwise(edges)]
    blocks = [SampleBlock(0, whole.t[p], whole.deflection[p], whole.angle[p]) for p in parts]
    motion = [reading for reading in readings if not isinstance(reading, SampleBlock)]
    whisks, _ = sense(chosen, robot, motion + blocks if motion_first else blocks + motion)
    assert len(hits_of(expected)) > 1
    assert [(w.t, w.contacts.tobytes()) for w in whisks] == [
        (w.t, w.contacts.tobytes()) for w in expected
    ]


def test_shrewbots_contacts_lie_on_the_round_wall():
    radius = np.linalg.norm(touched_points(exploration("shrewbot", 600)), axis=1)
    error = radius[radius > 1.2] - 1.5
    assert len(error) > 200
    assert abs(np.median(error)) < 0.003 and np.quantile(np.abs(error), 0.9) < 0.015


def test_whisking_in_free_air_gives_a_whisk_a_cycle_and_no_contact():
    simulation = Simulation(settings_for("shrewbot"), robot_named("shrewbot"), World("empty", ()))
    whisks = [r for _ in range(2000) for r in simulation.step() if isinstance(r, Whisk)]
    assert np.allclose(np.diff([whisk.t for whisk in whisks]), 1.3, atol=0.01)
    assert not len(hits_of(whisks)) and len(whisks[-1].contacts) == 18 * 4


def test_calibration_notices_a_touching_whisker_and_the_robot_backs_off():
    simulation = Simulation(settings_for("shrewbot"), robot_named("shrewbot"), wall_at(0.485))
    seen = []
    for _ in range(700):
        simulation.step()
        seen.append(simulation.extractor.strain().status.copy())
    blocked = (np.array(seen) == WhiskerStatus.BLOCKED).any(axis=0)
    assert blocked[12:].all() and not blocked[:6].any()  # only the long ones reach
    assert (seen[-1] == WhiskerStatus.OK).all()


@pytest.mark.parametrize(
    ("fault", "status", "word"),
    [
        (lambda counts: 0 * counts + 30_000, WhiskerStatus.DEAD, "dead"),
        (lambda counts: counts * np.nan, WhiskerStatus.DEAD, "dead"),
        (lambda counts: np.minimum(counts + 50_000, 65_535), WhiskerStatus.SATURATED, "saturated"),
        (lambda counts: counts + 900, WhiskerStatus.STUCK, "stuck"),
    ],
)
def test_a_faulty_whisker_is_reported_and_left_out(caplog, fault, status, word):
    readings = drive(simulator_for("crunchbot", World("empty", ())), 6)
    for k, block in enumerate(readings):
        if isinstance(block, SampleBlock) and block.t[0] > 2.2:
            deflection = block.deflection.copy()
            deflection[:, 2] = fault(deflection[:, 2])
            readings[k] = replace(block, deflection=deflection)
    chosen = settings_for("crunchbot", sensing__stuck_time=3.2)
    whisks, extractor = sense(chosen, "crunchbot", readings[: 2 * 295])
    assert extractor.strain().status.tolist() == [0, 0, status, 0]
    assert set(whisks[-1].contacts["whisker"]) == {0, 1, 3}
    for reading in (
        readings[2 * 295 :] + drive(simulator_for("crunchbot", World("e", ())), 6.1)[-10:]
    ):
        extractor.push(reading)
    assert f"whisker_2 is {word}" in caplog.text


def test_recalibrating_in_steps_hides_no_strain():
    readings = drive(simulator_for("crunchbot", World("empty", ())), 18)
    extractor = build_extractor(
        settings_for("crunchbot", sensing__stuck_time=2), robot_named("crunchbot")
    )
    seen = {}
    for block in (reading for reading in readings if isinstance(reading, SampleBlock)):
        deflection = block.deflection.copy()
        deflection[:, 2, 0] += 1000 * (block.t[0] > 2) + 1000 * (block.t[0] > 9)
        extractor.push(replace(block, deflection=deflection))
        seen[int(block.t[0])] = extractor.strain()
    # A small shift is taken for drift. A second one, on top of it, is not.
    assert seen[8].status[2] == WhiskerStatus.OK and seen[8].magnitude[2] < 25
    assert seen[17].status[2] == WhiskerStatus.STUCK
    for second in range(9, 18):
        assert seen[second].magnitude[2] == pytest.approx(2000, abs=25)


def test_starting_afresh_does_not_zero_a_whisker_that_is_pressed():
    simulator = simulator_for("crunchbot", wall_at(0.35))
    readings = drive(simulator, 1.5) + drive(simulator, 2, (0.05, 0, 0)) + drive(simulator, 1)
    _, old = sense(settings_for("crunchbot"), "crunchbot", readings)
    new = build_extractor(settings_for("crunchbot"), robot_named("crunchbot"))
    new.keep_pressed(old)
    for reading in drive(simulator, 3):
        new.push(reading)
    assert old.strain().magnitude.max() > 1000
    assert new.strain().magnitude == pytest.approx(old.strain().magnitude, abs=25)


def test_a_converter_without_noise_stops_the_robot_but_its_log_still_gives_contacts():
    quiet = {f"sim__sensor__{name}": 0 for name in ("noise", "drift", "shake")}
    simulator = simulator_for("crunchbot", wall_at(0.35), **quiet)
    readings = drive(simulator, 2)
    for dead_time, status in ((1, WhiskerStatus.DEAD), (5, WhiskerStatus.OK)):
        chosen = settings_for("crunchbot", sensing__dead_time=dead_time)
        assert (sense(chosen, "crunchbot", readings)[1].strain().status == status).all()
    readings += drive(simulator, 2, (0.05, 0, 0)) + drive(simulator, 3)
    assert len(hits_of(sense(settings_for("crunchbot"), "crunchbot", readings)[0])) >= 2


def test_fast_drift_is_followed_without_false_contacts():
    simulator = simulator_for("crunchbot", World("empty", ()), sim__sensor__drift=3)
    readings = drive(simulator, 120)
    assert np.ptp(joined(readings).deflection[::2000], axis=0).max() > 50
    assert not len(hits_of(sense(settings_for("crunchbot"), "crunchbot", readings)[0]))


def test_lost_blocks_make_no_contact_out_of_nothing():
    chosen, readings, expected = approach("shrewbot")
    kept = [r for r in readings if not (isinstance(r, SampleBlock) and 3.0 < r.t[0] < 3.3)]
    whisks, _ = sense(chosen, "shrewbot", kept)
    assert len(hits_of(whisks)) == len(hits_of(expected))


@pytest.mark.parametrize(
    ("distance", "tolerance"), [(0.075, 0.009), (0.105, 0.009), (0.138, 0.003)]
)
def test_a_body_whisk_tells_shaft_from_tip(distance, tolerance):
    x, y = to_parent(np.array([0, 0, np.radians(11) + 0.04]), np.array([0.165 + distance, 0.005]))
    simulator = simulator_for(
        "crunchbot", World("post", (upright("cylinder", (x, y, 0), (0.01, 0.01, 0.3)),))
    )
    legs = ((1.5, 0), (0.9, 0.131), (0.9, -0.131), (1.5, 0))
    readings = [r for seconds, rate in legs for r in drive(simulator, seconds, (0, 0, rate))]
    (hit,) = hits = hits_of(sense(settings_for("crunchbot"), "crunchbot", readings)[0])
    assert np.linalg.norm(ends(hits) - bases(hits)) == pytest.approx(distance, abs=tolerance)
    assert 0.001 < hit["range_sigma"] < 0.005


@pytest.mark.parametrize(
    ("source", "yaw"), [("template", 0.5), ("template", -0.9), ("geometric", 0.1)]
)
def test_a_walls_angle_is_found(source, yaw):
    chosen = settings_for("crunchbot", sensing__surface_angle=source, sim__start=[0, 0, yaw])
    simulation = Simulation(chosen, robot_named("crunchbot"), wall_at(0.4))
    records = (r for _ in range(1000) for r in simulation.step())
    whisk = next(r for r in records if isinstance(r, Whisk) and r.contacts["hit"].any())
    hit = hits_of([whisk])[0]
    assert abs(wrap(hit["normal"] + simulation.simulator.true_pose[2] - np.pi)) < 0.1
    assert 0 < hit["normal_sigma"] < 0.2


def test_a_contact_that_is_made_by_turning_gets_no_angle_from_the_templates():
    simulator = simulator_for("crunchbot", wall_at(0.29), sim__start=[0, 0, -1.2])
    readings = drive(simulator, 1.2) + drive(simulator, 1, (0, 0, 0.4))
    readings += drive(simulator, 2, (0, 0, -0.4))
    hits = hits_of(sense(settings_for("crunchbot"), "crunchbot", readings)[0])
    assert len(hits) and np.isnan(hits["normal"]).all()


def test_texture_reaches_the_contact_rows():
    told = []
    for grain in (0.0002, 0.0008):
        simulator = simulator_for(
            "crunchbot", wall_at(0.295, roughness=grain), sim__start=[0, 0, -1.0]
        )
        readings = drive(simulator, 1.2) + drive(simulator, 6, (0, 0, 0.131))
        told.append(
            hits_of(sense(settings_for("crunchbot", **TEXTURED), "crunchbot", readings)[0])[0][
                "texture"
            ]
        )
    assert told == [200, 800]


@pytest.mark.parametrize(("seed", "aside"), [(1, 0.125), (2, 0.14), (3, 0.155)])
def test_a_leg_is_placed_along_the_shaft_by_its_stiffness_and_a_wall_at_the_tip(seed, aside):
    leg = np.array([0.72, aside + 0.015])
    post = upright("cylinder", (*leg, 0), (0.03, 0.03, 0.7))
    world = World("leg", (*wall_at(0.79).solids, post))
    given = {"seed": seed, "sim__odometry__scale": 0, "behavior__whisking__period": 0.5}
    given |= {"sim__sample_rate": 1000}
    simulator, readings = simulator_for("shrewbot", world, **given), []
    while (t := simulator.t) < 9:
        twist, angles = (0.16 * (3 < t < 5), 0, 0), np.full(18, 0.05 - 0.65 * np.sin(4 * np.pi * t))
        readings += drive(simulator, simulator.period, twist, whiskers=angles)

    def errors(**more):
        whisks, _ = sense(settings_for("shrewbot", **given, **more), "shrewbot", readings)
        points = to_parent(whisks[-1].odometry, ends(hits := hits_of(whisks[-5:])))
        side = hits["whisker"] == 12
        gap = np.abs(np.hypot(*(points[side] - leg).T) - 0.015)
        return np.median(gap), np.percentile(np.abs(points[~side, 0] - 0.79), 75)

    at_tip, placed = errors(), errors(sensing__shaft_contacts=True)
    assert placed[0] < 0.015 < at_tip[0] and placed[1] < 0.01
