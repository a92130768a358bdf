import numpy as np
import pytest
from scenes import robot_named, settings_for

from whisker_slam.behavior.escape import Escape, Trail
from whisker_slam.behavior.fsm import Fsm
from whisker_slam.behavior.settings import FsmSettings
from whisker_slam.core.poses import compose
from whisker_slam.core.records import Command, Odometry, SampleBlock, Strain, WhiskerStatus
from whisker_slam.core.world import World, upright
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import build_extractor, build_simulator, build_whisking


def test_a_trail_knows_a_stay_from_slow_progress_and_the_way_in():
    trail = Trail(patience=10)
    for t in range(40):
        trail.add(t, np.array([0.03 * t, 0, 0]))
        assert not trail.trapped
    for t in range(40, 55):
        trail.add(t, np.array([1.2, 0.05 * (t % 2), 0]))
    assert trail.trapped
    assert trail.way_back(np.array([1.2, 0, np.pi / 2]), 0.5) == pytest.approx([0, 0.53], abs=0.04)
    assert trail.way_back(np.zeros(3), 5) is None


@pytest.mark.parametrize("blocked", [False, True])
def test_an_escape_backs_away_turns_and_always_ends(blocked):
    pose = np.zeros(3)
    escape, moves = Escape(Trail(10), pose, np.random.default_rng(0)), []
    while (move := escape.next_move(pose, blocked, False)) is not None:
        pose = pose if blocked else compose(pose, move)
        moves.append(move)
        assert len(moves) < 20
    if blocked:
        assert len({tuple(move) for move in moves}) > 8  # It tried other ways.
    else:
        assert pose[0] <= -0.449 and abs(pose[2]) > 1.5


def cage():
    """Two rows of thin legs that close in ahead, to less than Shrewbot's width."""
    places = [(0.8 + 0.2 * k, side * (0.42 - 0.07 * k)) for k in range(6) for side in (-1, 1)]
    return World("legs", tuple(upright("cylinder", (*xy, 0), (0.03, 0.03, 0.7)) for xy in places))


@pytest.mark.parametrize("seed", range(3))
def test_shrewbot_gets_out_from_among_legs(seed):
    settings = settings_for("shrewbot", seed=seed, sim__start=[0.75, 0, 0], sim__sample_rate=600)
    simulation = Simulation(settings, robot_named("shrewbot"), cage())
    while np.linalg.norm(simulation.simulator.true_pose[:2] - (1.2, 0)) < 1.1:
        simulation.step()
        assert simulation.simulator.t < 400


def whisk_beside_a_wall(**overrides):
    """The peak strain and the contacts, once the head has moved sideways up to a wall."""
    settings = settings_for("shrewbot", sim__start=[0, 0, -np.pi / 2], **overrides)
    robot = robot_named("shrewbot")
    wall = upright("box", (0.35, -0.75, 0), (0.1, 1, 0.6))  # beside the head, and not the base
    simulator = build_simulator(settings, robot, World("wall", (wall,)))
    whisking, extractor = build_whisking(settings, robot), build_extractor(settings, robot)
    peak = hits = 0
    while (t := simulator.t) < 16:
        twist = np.array([0, 0.03 * (4 < t < 10), 0])
        for reading in simulator.step(Command(twist, None, whisking.command(t).whiskers)):
            hits += sum(whisk.contacts["hit"].sum() for whisk in extractor.push(reading))
            if isinstance(reading, SampleBlock):
                whisking.observe(extractor.strain())
                peak = max(peak, extractor.strain().magnitude.max())
    return peak, hits


def test_yielding_keeps_whiskers_under_the_guards_limit_and_still_feels_the_wall():
    limit = settings_for("shrewbot").drivers.safety.max_strain
    peak, hits = whisk_beside_a_wall()
    stiff = whisk_beside_a_wall(behavior__whisking__yield_strain=0)
    assert peak < limit < stiff[0] and hits >= 0.8 * stiff[1] > 4


def run_fsm(fsm, seconds, sense):
    """Its states and twists. `sense(state, seconds in it)` gives touching, strain and bumper."""
    steps, pose, since = [], np.zeros(3), 0.0
    for t in np.arange(0, seconds, 0.02):
        touching, strain, bumper = sense(fsm.state, t - since)
        fsm.observe(
            Strain(t, np.full(4, strain), np.full(4, touching), np.full(4, WhiskerStatus.OK))
        )
        fsm.observe(Odometry(t, pose, bumper))
        state, twist = fsm.state, fsm.command(t).twist
        pose, since = compose(pose, 0.02 * twist), since if fsm.state == state else t
        steps.append((fsm.state, *twist))
    return [step[0] for step in steps], np.array([step[1:] for step in steps])


def crunchbot_fsm(**settings):
    return Fsm(robot_named("crunchbot"), FsmSettings(**settings), 0)


def test_the_fsm_stops_backing_at_a_bump():
    states, _ = run_fsm(crunchbot_fsm(), 1.5, lambda state, _: (True, 0, state == "BACK"))
    assert 0 < states.count("BACK") < 8 and states[-1] == "TURN"


def test_the_fsm_undoes_a_turn_that_overstrains_a_whisker():
    def sense(state, t):
        pressed = (state == "TURN" and t > 0.5) or (state == "ABORT" and t < 0.2)
        return state in ("FWD1", "HIT1", "FWD2"), 2000 * pressed, False

    states, twists = run_fsm(crunchbot_fsm(large_turn_share=0), 2.2, sense)
    spins = twists[np.array(states) == "ABORT", 2]
    assert (spins[1:] == -0.3).all() and 5 < len(spins) < 15


def test_the_fsm_reverses_out_of_a_place_that_holds_it():
    def sense(state, _):
        return state in ("FWD1", "HIT1", "FWD2"), 0, False

    states, twists = run_fsm(crunchbot_fsm(trap_time=5), 20, sense)
    first = states.index("ESCAPE")
    assert 5 < 0.02 * first < 12 and twists[first : first + 400, 0].sum() * 0.02 < -0.39


def test_attention_undoes_a_move_that_presses_a_whisker_too_far():
    settings = load_settings("shrewbot", ["gentle"], {"sim.sample_rate": 400})
    simulation = Simulation(settings, robot_named("shrewbot"))
    attention = simulation.behavior
    while np.hypot(*attention.command(simulation.simulator.t).twist[:2]) < 0.05:
        simulation.step()
    t = simulation.simulator.t
    going = attention.command(t).twist
    attention.observe(Strain(t, np.full(18, 5000.0), np.ones(18, bool), np.zeros(18)))
    attention.command(t)
    assert attention.command(t + 0.4).twist[:2] @ going[:2] < 0


def test_a_whisker_pushed_from_its_other_side_gives_way_in_that_direction():
    robot = robot_named("shrewbot")
    whisking, angles = build_whisking(load_settings("shrewbot", ["gentle"]), robot), []
    for t in np.arange(0, 1.0, 0.02):  # It protracts from 0.33 s.
        bend = np.zeros((18, 2))
        bend[0, 0] = 4000 * (0.6 < t < 0.7) - 4000 * (t > 0.8)
        size = np.abs(bend[:, 0])
        whisking.observe(Strain(t, size, size > 0, np.zeros(18), bend))
        angles.append(whisking.command(t).whiskers[0])
    assert angles[35] < angles[30] and angles[-1] > angles[41] + 0.1
