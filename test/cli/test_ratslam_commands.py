import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from whisker_slam.io.logs import create_log, open_log
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.offline import map_log
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import load_robot

QUICK = {"behavior.circuit.speed": 0.09, "sim.duration": 105, "sim.camera.width": 40, "seed": 1}
# Saved by the first release with `--config plain`, on another seed. Its pose cells were 50 mm wide.
RELEASED = Path(__file__).parents[1] / "compatibility/run_plain_vita"


class Both:
    def __init__(self, *logs):
        self._logs = logs

    def write(self, record):
        for log in self._logs:
            log.write(record)

    def write_truth(self, t, pose):
        for log in self._logs:
            log.write_truth(t, pose)


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """A lap and a half of WhiskEye, as a CSV log and as a bag."""
    folder, settings = tmp_path_factory.mktemp("whiskeye"), load_settings("whiskeye", (), QUICK)
    robot = load_robot(settings)
    with (
        create_log(folder / "csv", robot, "csv", raw=False) as table,
        create_log(folder / "bag", robot, "mcap", raw=False) as bag,
    ):
        Simulation(settings, robot).record(Both(table, bag))
    return folder


def figures(cli, *arguments, out):
    outcome = cli(*arguments, "--out", out)
    assert outcome.code == 0, outcome.err
    return json.loads((out / "metrics.json").read_text())


def test_vita_maps_a_bag_and_a_folder_alike_and_localises_in_the_result(cli, logs, tmp_path):
    run = tmp_path / "run"
    found = figures(cli, "map", logs / "bag", "--method", "vita", out=run)
    assert found["arcr"] == 1 and found["false_closures"] == 0 and found["omega"] < 0.7
    assert 0 < found["dense_experiences"] < found["experiences"] / 2
    assert 'alt="Experiences"' in (run / "report.html").read_text()
    figures(cli, "map", logs / "csv", "--method", "vita", out=tmp_path / "csv")
    paths = [np.loadtxt(folder / "trajectory.tum") for folder in (run, tmp_path / "csv")]
    assert paths[0][-100:] == pytest.approx(paths[1][-100:], abs=2e-3)
    again = figures(cli, "localize", logs / "csv", "--map", run, out=tmp_path / "again")
    assert again["experiences"] == found["experiences"] and again["error_median_m"] < 0.08


@pytest.mark.parametrize("config", ["plain", RELEASED / "config.yaml"])
def test_a_map_that_the_first_release_made_by_the_plain_rules_is_recognised(config, logs):
    mapper = Mapper(load_settings("whiskeye", [str(config)]), RELEASED, mapping=False)
    mapper.estimator.set_pose(np.array([1.0, 0.0, 0.0]))
    map_log(log := open_log(logs / "csv"), mapper)
    experiences, truth = mapper.estimator.map, log.truth()  # Both runs drove the same circle.
    matched = experiences.new_visits[experiences.new_visits["tie"] >= 0]
    apart = truth.at(matched["t"]) - truth.at(experiences.experiences["t"][matched["tie"]])
    right = np.hypot(*apart[:, :2].T) < 0.25
    assert right.sum() >= 52 and right.mean() > 0.8  # That release matched 52 steps of the 103.


def test_sight_needs_pictures_and_no_whiskers(cli, logs, tmp_path):
    log = shutil.copytree(logs / "csv", tmp_path / "log")
    (log / "contacts.csv").unlink()
    found = figures(cli, "map", log, "--method", "visual", out=tmp_path / "run")
    assert found["whisks"] == 525 and found["matched_steps"] > 100 and not found["false_closures"]
    shutil.rmtree(log / "images")
    refused = cli("map", log, "--method", "visual", "--out", tmp_path / "none")
    assert refused.code and "has no camera pictures" in refused.err
    assert not (tmp_path / "none").exists()


def test_whisker_ratslam_closes_the_loop_and_its_map_brings_its_own_image(cli, tmp_path):
    log, run = tmp_path / "log", tmp_path / "run"
    brief = "--duration", 200, "--set", "sim.sample_rate=600"
    assert cli("simulate", "ur10", "--out", log, "--format", "csv", *brief).code == 0
    older = "--set", "ratslam.image=contact_angle", "--set", "ratslam.pose_cells.cells=15"
    found = figures(cli, "map", log, "--method", "whisker-ratslam", *older, out=run)
    assert found["arr"] > 0.2 and found["arcr"] > 0.95 and found["omega"] < 0.7
    mapper = Mapper(load_settings("ur10"), run, mapping=False)
    map_log(open_log(log), mapper)
    assert mapper.estimator.summary()["matched_steps"] > 140
