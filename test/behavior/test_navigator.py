"""The whole loop: simulator, sensing, estimator and navigator."""

import io
import math

import numpy as np
import pytest
from PIL import Image
from scenes import robot_named, settings_for

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import to_parent
from whisker_slam.core.records import Estimate, Whisk, ends
from whisker_slam.core.world import World, upright
from whisker_slam.evaluation.benches.navigate import goal_figures
from whisker_slam.evaluation.benches.navigate import run as run_bench
from whisker_slam.evaluation.metrics import align
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.evaluation.metrics.reach import Reach
from whisker_slam.evaluation.navigation.drives import DeadReckoning, drive
from whisker_slam.evaluation.navigation.trials import PLANNERS, Exploration, Trip
from whisker_slam.pipeline.autonomy import Autonomy
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import build_navigator

CHEAP = {"sim__sample_rate": 400, "sim__block": 0.04}
CHEAP_FLAGS = ("--set", "sim.sample_rate=400", "--set", "sim.block=0.04", "--format", "csv")


def box(left, bottom, right, top):
    centre = (left + right) / 2, (bottom + top) / 2, 0
    return upright("box", centre, (right - left, top - bottom, 0.6))


def room(right=1.1, *inside):
    walls = (box(-0.8, -0.9, -0.7, 0.9), box(right, -0.9, right + 0.1, 0.9))
    walls += (box(-0.8, -0.9, right, -0.8), box(-0.8, 0.8, right, 0.9))
    return World("room", (*walls, *inside))


def journey(world, known, goal, robot="shrewbot"):
    """With perfect odometry for a pose, and a map of `known`."""
    given = {"behavior__navigation__goals": goal, "behavior__navigation__coastal": False}
    settings = settings_for(robot, behavior__name="goals", sim__odometry__scale=0, **given, **CHEAP)
    navigator = build_navigator(settings, robot_named(robot))
    behavior = DeadReckoning(navigator, true_map(known, 0.1, 0.02), np.zeros(3))
    return drive(settings, robot_named(robot), world, behavior), navigator.outcomes[0]


@pytest.mark.parametrize(("robot", "share"), [("shrewbot", 0.8), ("crunchbot", 0.5)])
def test_a_survey_maps_a_room_and_ends_at_home_in_time(robot, share):
    given = {"sim__duration": 600, "sim__odometry__scale": 0.4, "seed": 1}
    given["behavior__navigation__gauge_time"] = 20
    settings = settings_for(robot, behavior__name="survey", **given, **CHEAP)
    model, world = robot_named(robot), room()
    autonomy = Autonomy.simulated(settings, model)
    run = drive(settings, model, world, autonomy)
    assert autonomy.finished and autonomy.navigator.survey_ended[1] == "the map is complete"
    laps = np.unwrap(np.arctan2(run.truth.poses[:, 1], run.truth.poses[:, 0] - 0.2)) / math.tau
    far = laps[np.abs(laps - laps[0]).argmax()]
    assert abs(far - laps[0]) > 0.7
    assert abs(far - laps[-1]) > 0.7 or robot == "crunchbot"  # whose map has no wall to go back to
    assert math.hypot(*run.truth.poses[-1, :2]) < 0.15 and not run.bumped and not run.overstrained
    estimator = autonomy.mapper.estimator
    estimator.finish()
    frame = align(estimator.path().poses, run.truth.at(estimator.path().t))
    assert Reach(world, model.body_radius, np.zeros(2)).coverage(estimator.grid(), frame) > share


@pytest.mark.parametrize(("seed", "gain"), [(1, 1.06), (2, 0.94)])
def test_swinging_at_a_bent_wall_measures_odometrys_gain(seed, gain):
    given = {"sim__duration": 190, "sim__odometry__scale": 0, "seed": seed}
    settings = settings_for("shrewbot", behavior__name="survey", **given, **CHEAP)
    robot, bent = robot_named("shrewbot"), upright("cylinder", (2.6, 0, 0), (4, 4, 0.6))
    navigator = build_navigator(settings, robot)
    pilot, mapper = navigator._pilot, Mapper(settings)

    def swing():
        yield from pilot.go_straight(0.0, lambda: pilot.at_surface)
        yield from pilot.swing(90)
        navigator.cancel()

    navigator._script, world = swing(), World("bent", (bent,))
    simulation = Simulation(settings, robot, world, DeadReckoning(navigator, None, np.zeros(3)))
    simulation.simulator._odometer._gains = [gain, 1.0, 1.0]
    while navigator.busy:
        for whisk in (record for record in simulation.step() if isinstance(record, Whisk)):
            mapper.step(whisk)
    mapper.estimator.finish()
    assert simulation.simulator.t > 89
    assert mapper.estimator.summary()["odometry_gain_x"] == pytest.approx(gain, abs=0.025)


def test_home_is_not_given_up_because_a_wrong_pose_puts_the_robot_outside_the_map():
    given = {"behavior__navigation__goals": "home", "behavior__navigation__coastal": False}
    settings = settings_for("shrewbot", behavior__name="goals", **given, **CHEAP)
    robot = robot_named("shrewbot")
    navigator = build_navigator(settings, robot)
    navigator.set_map(true_map(room(), 0.1, 0.02))
    simulation = Simulation(settings, robot, room(), navigator)
    while navigator.busy:
        for whisk in (record for record in simulation.step() if isinstance(record, Whisk)):
            wrong = (0, 1.4, 0) if 1 < whisk.t < 8 else (0, 0, 0)
            navigator.locate(
                Estimate(whisk.t, simulation.simulator.true_pose + wrong, np.eye(3) / 1e4)
            )
    assert navigator.outcomes[0].reached and navigator.outcomes[0].ended > 8


def test_a_survey_that_is_shut_in_does_not_call_the_map_complete():
    given = {"sim__odometry__scale": 0, "behavior__navigation__gauge_time": 0}
    settings = settings_for("shrewbot", behavior__name="survey", **given, **CHEAP)
    robot, world = robot_named("shrewbot"), room(4.0, box(0.8, -0.8, 0.9, 0.8))
    navigator = build_navigator(settings, robot)
    behavior = DeadReckoning(navigator, true_map(world, 0.1, 0.02), np.zeros(3))
    drive(settings, robot, world, behavior)
    assert "shut in" in navigator.survey_ended[1]


def wander(world, seconds, seed, robot="shrewbot", known=None, **given):
    """A survey that has odometry for its pose, and no map unless one is `known`."""
    given |= {"sim__duration": seconds, "sim__odometry__scale": 0 if known else 0.3, "seed": seed}
    settings = settings_for(robot, behavior__name="survey", **given, **CHEAP)
    navigator = build_navigator(settings, robot_named(robot))
    behavior = DeadReckoning(navigator, known and true_map(known, 0.1, 0.02), np.zeros(3))
    return drive(settings, robot_named(robot), world, behavior)


def hits_of(run):
    """Each one's time, x and y."""
    return np.array(
        [
            (whisk.t, *point)
            for whisk in run.whisks
            for point in to_parent(
                run.truth.at(whisk.t), ends(whisk.contacts[whisk.contacts["hit"] > 0])
            )
        ]
    )


@pytest.mark.parametrize("gap", [0.41, 0.43, 0.45, 0.47])
def test_the_base_does_not_go_wide_of_a_corner_into_a_leg_that_was_never_felt(gap):
    corners = [(0.8, -0.4, -1, -1), (0.8, 0.4, -1, 1), (1.6, 0.4, 1, 1), (1.6, -0.4, 1, -1)]
    places = [(x + 0.5 * gap * a, y + 0.87 * gap * b, 0) for x, y, a, b in corners]
    legs = [upright("cylinder", place, (0.025, 0.025, 0.7)) for place in places]
    run = wander(World("crate", (box(0.8, -0.4, 1.6, 0.4), *legs)), 70, round(100 * gap))
    assert not run.bumped and not run.overstrained and run.truth.length() > 3


@pytest.mark.parametrize(("seed", "side"), [(1, 1), (2, -1)])
def test_a_survey_comes_home_along_the_wall_that_is_nearest_to_home(seed, side):
    low, high = sorted((0.9 * side, -2.0 * side))
    walls = box(-4.1, low, -4, high), box(4, low, 4.1, high)
    world = World("hall", (*walls, box(-4, low - 0.1, 4, low), box(-4, high, 4, high + 0.1)))
    run = wander(world, 300, seed, known=world, behavior__navigation__refine=False)
    hits = hits_of(run)
    last = hits[hits[:, 0] > hits[-1, 0] - 14]
    assert np.abs(last[:, 2] - 0.9 * side).max() < 0.05 and np.ptp(last[:, 1]) > 1.3
    assert abs(last[-1, 1]) < 0.7 and math.hypot(*run.truth.poses[-1, :2]) < 0.03


@pytest.mark.parametrize("seed", [1, 2])
def test_fixed_whiskers_are_swept_onto_a_wall_often_enough_to_map_it(seed):
    wall = upright("box", (1.0, 0, 0.3), (0.1, 12, 0.6))
    run = wander(World("wall", (wall,)), 60, seed, "crunchbot")
    along = np.sort(hits_of(run)[:, 2])
    assert np.ptp(along) > 2 and np.diff(along).max() < 0.19 and not run.bumped


def test_it_goes_round_a_crate_and_a_leg_that_the_map_lacks():
    leg = upright("cylinder", (2.0, 0.3, 0), (0.03, 0.03, 0.7))
    run, outcome = journey(room(3.3, box(1.0, -0.8, 1.3, 0.1), leg), room(3.3), "2.7,0,1.57")
    assert outcome.reached and run.truth.poses[-1] == pytest.approx([2.7, 0, 1.57], abs=0.07)
    assert not run.bumped and not run.overstrained


@pytest.mark.parametrize(
    ("goal", "cause"),
    [("0,0.78", "from a surface"), ("3,0", "beyond the surfaces"), ("900,0", "too large")],
)
def test_a_goal_that_the_map_rules_out_is_refused_without_moving(goal, cause):
    run, outcome = journey(room(), room(), goal)
    assert not outcome.reached and cause in outcome.cause and run.truth.length() < 0.01


def test_a_shut_door_is_found_by_touch_and_reported():
    jambs = box(1.0, -0.8, 1.1, -0.4), box(1.0, 0.4, 1.1, 0.8)
    run, outcome = journey(room(2.5, *jambs, box(1.0, -0.4, 1.1, 0.4)), room(2.5, *jambs), "2,0")
    assert not outcome.reached and "blocked" in outcome.cause and not run.bumped


def test_when_lost_it_follows_walls_and_without_a_pose_it_stands_still():
    given = {"behavior__navigation__goals": "home", "behavior__navigation__search_time": 60}
    settings = settings_for("shrewbot", behavior__name="goals", **given, **CHEAP)
    navigator = build_navigator(settings, robot_named("shrewbot"))
    simulation, hits = Simulation(settings, robot_named("shrewbot"), room(), navigator), 0
    while navigator.busy:
        for whisk in (record for record in simulation.step() if isinstance(record, Whisk)):
            hits += whisk.contacts["hit"].sum()
            if whisk.t < 8:
                assert not simulation.simulator.true_pose.any()
            else:
                navigator.locate(Estimate(whisk.t, np.zeros(3), np.eye(3), lost=True))
    assert "lost" in navigator.outcomes[0].cause and hits > 30


def test_reach_leaves_out_what_cannot_be_got_to_and_finds_the_true_way():
    reach = Reach(room(2.5, box(1.0, -0.8, 1.1, 0.5)), 0.185, np.zeros(2))  # a 0.3 m gap
    assert reach.surfaces()[:, 0].max() < 1.2 and np.abs(reach.surfaces()[:, 1]).max() < 0.82
    assert reach.shortest(np.zeros(2), np.array([[0.6, 0.4], [2, 0]])) == pytest.approx(
        [0.72, np.inf], abs=0.03
    )
    truth = true_map(room(2.5, box(1.0, -0.8, 1.1, 0.5)), 0.1, 0.02)
    half = OccupancyGrid(truth.probability[:45], truth.resolution, truth.origin)
    assert reach.coverage(half, np.zeros(3)) == pytest.approx(0.52, abs=0.04)


def test_the_bench_counts_a_goal_by_the_truth_and_the_length():
    trips = [Trip("", *pair, True, 0) for pair in ((0.1, 1.2), (0.14, 1.8), (0.2, 1.0), (1, 1))]
    figures = goal_figures(trips)
    assert (figures["goals_reached_fraction"], figures["path_length_ratio"]) == (0.5, 1.5)
    assert figures["goals_reached_directly_fraction"] == 0.25


def test_the_bench_has_its_keys_and_a_heading_for_each_figure():
    class Given:
        count = 5

        def map(self, _title, _trial, cases):
            trips = [Trip(planner, 0.1 * k, 1.2, True, 0) for k, planner in enumerate(PLANNERS)]
            return [Exploration(1, 1, 0, 0, 1, 0.05, 900, False, 0, 0, trips) for _ in cases]

    result = run_bench(Given())
    assert result.figures["home_error_m"] == 0.05 and result.figures["attention_trials"] == 2
    assert result.figures["goals_reached_fraction"] == 1
    assert result.figures["odometry_goals_reached_fraction"] == 0
    assert all(len(row) == len(table.headings) for table in result.tables for row in table.rows)


def test_simulate_takes_goals_and_says_how_each_ended(cli, tmp_path):
    goals = "--world", "square_large", "--goal", "0.6,0", "--goal", "2000,0"
    done = cli("simulate", "shrewbot", "--out", tmp_path / "log", *goals, *CHEAP_FLAGS)
    assert done.code == 3 and "reached x=0.60" in done.out and "did not reach x=2000" in done.err
    end = np.loadtxt(tmp_path / "log/truth.csv", delimiter=",", skiprows=1)[-1]
    assert end[0] < 60 and math.dist(end[1:3], (0.6, 0)) < 0.12
    for flags, named in ((("--goal", "door"), "--goal"), (("--map", tmp_path), "--map")):
        refused = cli("simulate", "shrewbot", "--out", tmp_path / "none", *flags)
        assert refused.code == 1 and named in refused.err and not (tmp_path / "none").exists()


def test_the_survey_demo_turns_back_in_time_and_is_animated(cli, tmp_path):
    brief = "sim.duration=110", "behavior.navigation.goals=[]", "sim.sample_rate=400"
    done = cli("demo", "--survey", "--out", tmp_path / "run", *(f"--set={s}" for s in brief))
    assert done.code == 0 and "time is nearly spent" in done.out and "reached home" in done.out
    assert Image.open(io.BytesIO((tmp_path / "run/survey.gif").read_bytes())).n_frames > 3
    assert (tmp_path / "run/report.html").exists()
