"""The UR-10 head and WhiskEye: geometry, circuits, RCP, descriptors and cameras."""

import math

import numpy as np
import pytest

from whisker_slam.behavior.circuit import Circuit, Plan
from whisker_slam.behavior.circuit_settings import CircuitSettings, WobbleSettings
from whisker_slam.core.poses import between, compose, integrate, wrap
from whisker_slam.core.records import Command, Odometry, Strain, Whisk, blank_contacts
from whisker_slam.core.world import World, upright
from whisker_slam.evaluation.benches._ratslam import dead_reckoned, drive, mapped, wobble
from whisker_slam.evaluation.metrics.experiences import WHISKER_TOLERANCE, score_experiences
from whisker_slam.evaluation.recording import record
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.senses import Senses
from whisker_slam.pipeline.stages import build_simulator, load_robot
from whisker_slam.sensing.tactile import TactileDescriber
from whisker_slam.sensing.view import view_template
from whisker_slam.slam.ratslam.memory import Memory
from whisker_slam.slam.ratslam.settings import RatSlamSettings


@pytest.fixture(scope="module")
def whiskeye():
    return load_robot(load_settings("whiskeye"))


def test_whiskeye_matches_its_published_model(whiskeye):
    first, last = whiskeye.mounts[[0, 23]]
    assert first[:3, 3] == pytest.approx((0.1525, -0.0655, -0.0688), abs=1e-4)
    assert first[:3, 0] == pytest.approx((0.705, -0.681, -0.200), abs=1e-3)
    assert last[:3, 3] == pytest.approx((0.1138, 0.1036, -0.0726), abs=1e-4)
    forward = whiskeye.whisker_frames(np.arange(24), np.full(24, math.pi / 4))[:, 0, 0]
    assert forward.min() > 0.99 and len(whiskeye.cameras) == 2


@pytest.mark.parametrize("turning", [True, False])
def test_the_ten_circuits_go_both_ways_and_end_at_the_start(turning):
    plan = Plan(load_settings("ur10", (), {"behavior.circuit.turning": turning}).behavior.circuit)
    assert (plan.at(plan.lap_ends[0])[0][2] != 0) == turning
    senses = []
    for start, end in zip([0, *plan.lap_ends], plan.lap_ends, strict=False):
        x, y, _ = np.array([plan.at(t)[0] for t in np.linspace(start, end, 500)]).T
        senses.append((x[:-1] * y[1:] - x[1:] * y[:-1]).sum() / 2 / (0.96 * 0.62))
        assert (x[-1], y[-1]) == pytest.approx((0, 0), abs=1e-9)
    assert senses == pytest.approx([-1, -1, -1, 1, 1, 1, -1, 1, -1, 1], abs=0.01)


def test_with_feedback_a_sluggish_base_keeps_to_the_circle():
    circuit = Circuit(CircuitSettings(radius=0.3, speed=0.2, feedback=True), holonomic=True)
    pose = start = np.array([2.0, 1.0, 1.0])
    circuit.observe(Odometry(0, pose))
    assert not circuit.command(0).twist.any()  # The whiskers have yet to calibrate.
    circuit.observe(Strain(0, np.zeros(1), np.zeros(1, bool), np.zeros(1)))
    centre, radii = compose(start, np.array([-0.3, 0, 0])), []
    for t in np.arange(0, 14, 0.02):
        circuit.observe(Odometry(t, pose))
        pose = compose(pose, 0.8 * 0.02 * circuit.command(t).twist)
        radii.append(math.dist(pose[:2], centre[:2]))
    assert radii == pytest.approx([0.3] * len(radii), abs=0.01)
    assert between(start, pose) == pytest.approx(np.zeros(3), abs=0.002)


def test_a_wobbling_circuit_strays_as_far_as_it_is_asked_to_and_still_ends_at_the_start():
    strays = WobbleSettings(position=0.05, heading=0.1, speed=0.1)
    settings = CircuitSettings(radius=2.0, speed=0.1, laps=(1,) * 5, wobble=strays)
    circuit, duration = Circuit(settings, holonomic=True, seed=1), Plan(settings).lap_ends[-1]
    circuit.observe(Strain(0, np.zeros(1), np.zeros(1, bool), np.zeros(1)))
    twists = np.array([circuit.command(t).twist for t in np.arange(0, duration + 10, 0.05)])
    x, y, yaw = integrate(np.array([2.0, 0, 0]), 0.05 * twists).T
    assert np.std(np.hypot(x, y)) == pytest.approx(0.05, rel=0.2)
    assert np.std(wrap(yaw - np.arctan2(y, x))) == pytest.approx(0.1, rel=0.2)
    assert (x[-1], y[-1], yaw[-1]) == pytest.approx((2, 0, 0), abs=0.02)


def test_a_wall_felt_by_other_whiskers_from_one_side_is_still_the_same_wall():
    def felt(whiskers, *points):
        contacts = blank_contacts(len(points))
        contacts["whisker"], contacts["hit"] = whiskers, 1
        contacts["end_x"], contacts["end_y"] = np.transpose(points)
        return Whisk(0.0, np.zeros(3), contacts)

    def nearest(image):
        senses = Senses("whisker-ratslam", RatSlamSettings(image=image), None, 0.0)
        memory = Memory(senses.channels)
        memory.add(senses(felt([12, 13], (0.0, 0.15), (0.1, 0.15))))  # a wall on the left
        memory.add(senses(felt([6, 9], (0.0, 0.08), (0.0, -0.12))))  # a corridor
        return memory.errors(senses(felt([6, 7], (0.0, 0.11), (0.1, 0.11))), True)[0].argmin()

    assert (nearest("contact_points"), nearest("contact_angle")) == (0, 1)


def test_whisker_ratslam_recognises_circuits_that_wobble():
    given, rates = {"behavior.circuit.laps": [1] * 5, "sim.sample_rate": 600}, []
    for seed in (5, 6, 7):
        log = drive("ur10", seed, given | wobble(0.02, 2))
        experiences = mapped("ur10", "confirmed", {"method": "whisker-ratslam"}, log.whisks)
        found = score_experiences(experiences, log.truth, WHISKER_TOLERANCE)
        assert found["arcr"] > 0.95 and found["false_closures"] == 0
        assert found["energy"] < dead_reckoned(log)["energy"] / 2
        rates.append(found["arr"])
    assert np.mean(rates) > 0.25 and min(rates) > 0.2  # One seed gives from 0.24 to 0.48.


def over_a_slab(rcp, height):
    """The last whisk of a head that stands still, with a slab under the whiskers on its left."""
    given = {"behavior.name": "none", "behavior.whisking.rcp": rcp, "sim.start": [0, 0, 0]}
    settings = load_settings("ur10", (), given | {"sim.duration": 7})
    world = World("slab", (upright("box", (0, 0.21, 0), (0.08, 0.3, height)),))
    return record(settings, world).whisks[-1].contacts


def test_rcp_lowers_strain_and_both_images_show_height():
    touch = TactileDescriber(load_robot(load_settings("ur10")), 0.4)
    pressed, eased, low = over_a_slab(False, 0.05), over_a_slab(True, 0.05), over_a_slab(True, 0.03)
    assert eased["strain"].max() < 0.75 * pressed["strain"].max()
    for method in ("max_angle", "contact_angle"):
        images = np.array([touch.image(rows, method) for rows in (pressed, eased, low)])
        assert [np.flatnonzero(image > 0.01).tolist() for image in images] == [[6, 12]] * 3
        assert images[1, 12] > images[2, 12]
    # The tip of the long whisker met the slab at its top, whose height the angle then gives away.
    for rows, height in ((eased, 0.05), (low, 0.03)):
        angle = rows["onset_angle"][rows["whisker"] == 12][0]
        assert 0.137 - 0.16 * math.sin(math.radians(30) + angle) == pytest.approx(height, abs=0.005)
    assert np.flatnonzero(touch.sda(eased)).tolist() == [6, 12]
    left_right = touch.pfh(eased).reshape(3, 3, 3).sum(axis=(0, 2))
    assert left_right[0] == 0 < left_right[2]


def test_a_camera_sees_a_post_where_it_stands_and_nothing_in_the_dark(whiskeye):
    given = {"sim.start": [0, 0, 0], "sim.camera.lights_out": 0.3}
    eye = whiskeye.head(whiskeye.neck_rest) @ whiskeye.cameras[0].mount
    x, y, _, _ = eye @ (2.0, 1.0, 0.0, 1.0)  # halfway from the middle to the left edge
    world = World("post", (upright("cylinder", (x, y, 0), (0.2, 0.2, 2.0)),))
    simulator = build_simulator(load_settings("whiskeye", (), given), whiskeye, world)
    pictures = []
    for _ in range(20):
        simulator.step(Command())
        pictures += simulator.look()
    assert [(p.t, p.camera) for p in pictures] == [(0.2, 0), (0.2, 1), (0.4, 0), (0.4, 1)]
    left, right = (picture.pixels[20] < 180 for picture in pictures[:2])
    assert np.flatnonzero(left).tolist() == [18, 19, 20, 21] and not right.any()
    assert view_template(pictures[:2], 20, 60).shape == (20, 60)
    assert view_template(pictures[2:], 20, 60) is None
