"""From raw signals to a map and a name, through the commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scenes import robot_named, settings_for

from whisker_slam.behavior.behavior import Behavior
from whisker_slam.cli.main import main
from whisker_slam.core.records import Command, Whisk, vectors
from whisker_slam.core.rigid import from_step, separation, to_frame, transform
from whisker_slam.core.world import Solid, World
from whisker_slam.evaluation.benches import object_maps as bench
from whisker_slam.evaluation.object_maps.scores import TrueSurface, align
from whisker_slam.io import resources
from whisker_slam.io.archive import read_archive, write_archive
from whisker_slam.io.logs import open_log
from whisker_slam.io.meshes import read_mesh
from whisker_slam.io.paths import read_full_path
from whisker_slam.pipeline.object_maps.storage import load_map
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import build_simulator

MOUNTING = ("--set", "sim.faults.mount_angle_sigma=0.05", "--set", "sim.faults.length_sigma=0.04")
SCALE = 0.8  # so that fewer whisks go round an object


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 0


def explore(log, world, seconds, seed, *more):
    where = ("--world", world, "--set", f"sim.mesh_scale={SCALE}", "--out", log)
    run("simulate", "head", *where, "--duration", seconds, "--seed", seed, *MOUNTING, *more)
    return log


def full_log(path):
    log = open_log(path)
    log.full_poses = True
    return log


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A library with a map of the mallet and two meshes, and a second log of the mallet."""
    folder = tmp_path_factory.mktemp("objects")
    explore(folder / "long", "mallet", 120, 1, "--format", "csv")
    explore(folder / "short", "mallet", 55, 2)
    run("map", folder / "long", "--out", folder / "library/mallet")
    for name in ("kettle", "brick"):
        shutil.copy(resources.find("object", name), folder / "library")
    return folder


def recognize(cli, log, library, *more):
    outcome = cli("recognize", log, "--library", library, "--scale", SCALE, "--json", *more)
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out[outcome.out.index("{") :])


def test_contacts_on_posts_are_placed_along_the_shaft_and_pushed_back():
    robot, every = robot_named("head"), np.arange(24)
    shafts, shares = robot.whisker_frames(every, np.zeros(24)), 0.4 + 0.15 * (every % 4)
    offsets = np.column_stack([shares * robot.lengths, np.full(24, 0.004), np.zeros((24, 4))])
    posts = tuple(Solid("cylinder", f, np.full(3, 0.008)) for f in shafts @ from_step(offsets))
    far = World("posts", posts, (-0.3, 0, 0))

    class Arrive(Behavior):  # once the whiskers have calibrated, and while they are retracted
        def command(self, t):
            return Command(np.array([0.3 / 0.4, 0, 0]) * (4.11 < t < 4.51))

    simulation = Simulation(settings_for("head"), robot, far, Arrive())
    whisks = [r for _ in range(200) for r in simulation.step() if isinstance(r, Whisk)]
    hits = whisks[-1].contacts[whisks[-1].contacts["hit"] > 0]
    whisker = hits["whisker"]
    true = transform(shafts, offsets[:, :3] * (1, 0, 0))[whisker]
    errors = np.linalg.norm(vectors(hits, "end") - true, axis=1) / robot.lengths[whisker]
    assert len(hits) >= 16 and np.median(errors) < 0.025
    assert np.median((vectors(hits, "push") * shafts[whisker, :3, 1]).sum(axis=1)) < -0.99


def test_the_head_stops_at_a_solid_and_says_so():
    wall = World(
        "", (Solid("box", from_step(np.array([0.1, 0, 0, 0, 0, 0])), np.full(3, 0.1)),), (0, 0, 0)
    )
    simulator = build_simulator(settings_for("head"), robot_named("head"), wall)
    readings = [simulator.step(Command(np.array([0.1, 0, 0, 0, 0, 0.0])))[0] for _ in range(20)]
    assert readings[-1].bumper and not readings[0].bumper
    assert 0.04 < simulator.true_pose[0] < 0.05


def test_the_head_keeps_to_the_surface_and_the_cloud_lies_on_it(made):
    run, truth = made / "library/mallet", full_log(made / "long").truth()
    surface = TrueSurface(read_mesh(resources.find("object", "mallet"), SCALE))
    gaps = surface.distances(truth.poses[truth.t > 20, :3])
    assert gaps.min() > 0.02 and np.median(gaps) < 0.08
    figures, path = (
        json.loads((run / "metrics.json").read_text()),
        read_full_path(run / "trajectory.tum"),
    )
    assert figures["verdict"] == "good"
    assert figures["error_median_m"] < min(0.008, figures["odometry_error_median_m"] / 2)
    model = load_map(run)
    assert trimesh.load(run / "cloud.ply").vertices == pytest.approx(model.points, abs=1e-6)
    motion = surface.fit(model.points, align(to_frame(path.poses), to_frame(truth.at(path.t))))
    points, outside = (transform(motion, model.points + lift * model.normals) for lift in (0, 0.01))
    assert (
        np.median(surface.distances(points)) < 0.003
        and np.median(surface.distances(outside)) > 0.009
    )
    assert (run / "report.html").read_text().count("data:image/png") == 2


def test_the_papers_steps_alone_leave_a_map_that_is_not_called_good(made, cli, tmp_path):
    arguments = ("--out", tmp_path, "--set", "object_map.refine=false", "--strict")
    assert cli("map", made / "long", *arguments).code == 3
    answer = recognize(cli, made / "long", tmp_path, "--set", "object_map.refine=false")
    assert answer["object"] == tmp_path.name and len(answer["poses"]) == 1


def test_a_mapped_object_is_recognised_and_one_left_out_is_not(made, cli):
    answer = recognize(cli, made / "short", made / "library")
    assert answer["object"] == "mallet" and answer["probability"] > 0.9
    assert not answer["ambiguous"]
    assert sum(answer["probabilities"].values()) + answer["unknown_probability"] == pytest.approx(1)
    answer = recognize(cli, made / "short", made / "library/kettle.obj")
    assert answer["object"] is None and answer["probability"] > 0.9 and not answer["poses"]
    assert not recognize(cli, made / "short", made / "library", "--whisks", 3)["decided"]


def test_a_mesh_gives_the_pose_in_its_own_frame_from_raw_samples_too(made, cli):
    mesh = resources.find("object", "mallet")
    answer = recognize(cli, made / "short", mesh)
    again = recognize(cli, made / "short", mesh, "--topic", "whiskers/samples")
    (pose,), log = answer["poses"], full_log(made / "short")
    assert again["poses"][0]["head"] == pytest.approx(pose["head"], abs=0.005)
    head, place = (to_frame(np.array(pose[key])) for key in ("head", "object"))
    distance, angle = separation(head, to_frame(log.truth().at(answer["t"])))
    assert distance < 0.01 and angle < 0.12
    assert place @ head == pytest.approx(to_frame(log.odometry().at(answer["t"])), abs=1e-6)


def test_a_box_is_reported_with_its_four_poses(made, cli, tmp_path):
    log = explore(tmp_path / "log", "brick", 60, 3, "--format", "csv")
    answer = recognize(cli, log, made / "library")
    assert answer["object"] == "brick" and answer["ambiguous"]
    places = np.abs([pose["head"][:3] for pose in answer["poses"]])
    assert len(places) == 4 and np.ptp(places, axis=0).max() < 0.015


def test_a_labs_contacts_need_no_robot_and_no_push(made, cli, tmp_path):
    shutil.copy(made / "long/odometry.csv", tmp_path)
    rows = np.genfromtxt(made / "long/contacts.csv", delimiter=",", names=True)
    names = ["t", "whisker", "hit", *(f"{end}_{axis}" for end in ("base", "end") for axis in "xyz")]
    np.savetxt(
        tmp_path / "contacts.csv", rows[names], "%.6f", ",", header=",".join(names), comments=""
    )
    answer = recognize(cli, tmp_path, made / "library", "--whisks", 50)
    assert answer["object"] == "mallet"


def test_the_other_commands_take_full_poses(made, cli, tmp_path):
    run = shutil.copytree(made / "library/mallet", tmp_path / "run")
    figures = json.loads((run / "metrics.json").read_text())
    scores = json.loads(cli("evaluate", run, made / "long", "--json").out)
    assert scores["error_median_m"] == pytest.approx(figures["error_median_m"], abs=1e-5)
    (run / "report.html").unlink()
    assert cli("report", run, "--truth", made / "long").code == 0 and (run / "report.html").exists()
    outcome = cli("info", made / "short")
    assert "Ready to map" in outcome.out and not outcome.err


def test_mistakes_are_named(made, cli, tmp_path):
    planar = Path(__file__).parents[1] / "compatibility/v1"
    arrays = read_archive(made / "library/mallet/state.npz", "whisker_slam object map", 1)
    arrays["links"] += 1000
    write_archive(tmp_path / "bad/a.npz", "whisker_slam object map", 1, arrays)
    out = ("--out", tmp_path / "out")
    cases = {
        "holds no full poses": ("map", planar / "csv_log", "--method", "object-map", *out),
        "floating head's log": ("map", made / "long", "--method", "graph", *out),
        "is a whisker_slam object map": (
            "localize",
            planar / "csv_log",
            "--map",
            made / "library/mallet",
            *out,
        ),
        "not a whisker_slam object map": (
            "recognize",
            made / "long",
            "--library",
            planar / "run_graph",
        ),
        "holds 0 objects": ("recognize", made / "long", "--library", made / "long"),
        "do not belong together": ("recognize", made / "long", "--library", tmp_path / "bad"),
        "each need the other": ("simulate", "shrewbot", "--set", "behavior.name=surface", *out),
    }
    for cause, arguments in cases.items():
        outcome = cli(*arguments)
        assert outcome.code == 1 and cause in outcome.err and not (tmp_path / "out").exists()


def test_the_bench_scores_the_meshes_that_it_is_given(cli, tmp_path, monkeypatch):
    (tmp_path / "meshes").mkdir()
    shutil.copy(resources.find("object", "steps"), tmp_path / "meshes")
    monkeypatch.setenv("WHISKER_SLAM_DATA", str(tmp_path))
    for name, value in {"_SCALE": 0.6, "_MAP_WHISKS": 60, "_TEST_WHISKS": 35}.items():
        monkeypatch.setattr(bench, name, value)
    assert (
        cli("bench", "object-maps", "--out", tmp_path / "out", "--trials", 1, "--jobs", 1).code == 0
    )
    figures = json.loads((tmp_path / "out/results.json").read_text())
    assert figures["recognition_fraction"] == figures["mesh_recognition_fraction"] == 1
    assert figures["collision_fraction"] == 0 and "features_recognition_fraction" in figures
    assert figures["position_error_median_m"] < 0.015 and figures["rotation_error_median_deg"] < 9
    assert figures["cloud_error_median_m"] < figures["odometry_cloud_error_median_m"] / 2
