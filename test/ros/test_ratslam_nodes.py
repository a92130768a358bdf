import signal
from dataclasses import replace

import numpy as np
import pytest

from whisker_slam.core.poses import compose, integrate
from whisker_slam.core.records import Odometry, Whisk, blank_contacts
from whisker_slam.io.logs import create_log, open_log
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.codec import NumberedWhisk, encode_odometry, encode_whisk
from whisker_slam.io.messages.geometry import decode_belief, encode_belief, time_of
from whisker_slam.nodes.initial_pose import INITIAL_POSE
from whisker_slam.nodes.ratslam.markers import EXPERIENCES
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
from whisker_slam.pipeline.offline import map_log
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import load_robot

STAGES = ("templates", "pose_cells", "experience_map")
ELSEWHERE, NUDGE = np.array([1.0, -2.0, 0.7]), np.array([0.01, -0.01, 0.02])


def felt_circle():
    """Whisks round most of a circle, each of which feels different."""
    rng, whisks = np.random.default_rng(0), []
    for k, pose in enumerate(integrate(np.zeros(3), np.tile((0.05, 0, 0.06), (79, 1)))):
        contacts = blank_contacts(4)
        contacts["end_x"], contacts["end_y"] = rng.uniform(-0.2, 0.2, (2, 4))
        contacts["hit"] = 1
        whisks.append(Whisk(1.0 + k, pose, contacts))
    return whisks


def test_the_three_nodes_find_what_an_offline_run_does(ros, tmp_path):
    given = {"behavior.circuit.speed": 0.09, "sim.duration": 105, "sim.camera.width": 40}
    settings = load_settings(
        "whiskeye", (), given | {"method": "vita", "sim.sample_rate": 200, "seed": 1}
    )
    robot, log = load_robot(settings), tmp_path / "log"
    with create_log(log, robot, "csv", raw=False) as writer:
        Simulation(settings, robot).record(writer)
    map_log(open_log(log), offline := Mapper(settings))
    summary = offline.estimator.summary()
    assert summary["matched_steps"] > 10

    poses, graphs = ros.collect(topics.POSE), ros.collect(EXPERIENCES)
    arguments = {"method": "vita", "split": True, "speed": 20, "save_folder": tmp_path / "saves"}
    nodes = ros.launch("replay", bag=log, **arguments)
    assert "slam_node" not in nodes
    ros.wait_for_status("/ratslam_experience_map", "matches", len(offline.estimates))
    ros.wait(lambda: poses and poses[-1].header.stamp.sec == int(offline.estimates[-1].t), "poses")
    assert decode_belief(poses[-1])[0] == pytest.approx(offline.estimates[-1].pose, abs=1e-6)

    def drawn():
        return {marker.ns: len(marker.points) for marker in graphs[-1].markers} if graphs else {}

    dense = summary["dense_experiences"]
    links = 2 * len(offline.estimator.map.edges())
    expected = {"links": links, "sparse": summary["experiences"] - dense, "dense": dense}
    ros.wait(lambda: drawn() == expected, "the whole graph")
    saved = ros.call("ratslam_experience_map/save")
    path = np.loadtxt(saved.message.removeprefix("saved "))
    assert path[:, 1:3] == pytest.approx(offline.estimator.path().poses[:, :2], abs=1e-5)
    assert_same_map(tmp_path / "saves/latest", offline)


def assert_same_map(run, mapper):
    saved, wanted = Mapper(mapper.settings, run).estimator.state(), mapper.estimator.state()
    assert saved.keys() == wanted.keys()
    for name, array in wanted.items():
        for field in array.dtype.names or [...]:
            assert saved[name][field] == pytest.approx(array[field], abs=1e-5), (name, field)


def test_they_take_a_stated_pose_and_save_as_they_end(ros, tmp_path):
    settings = load_settings(None, (), {"method": "whisker-ratslam"})
    whisks, first = felt_circle(), Mapper(settings)
    for whisk in whisks[:70]:
        first.step(whisk)
    (run := tmp_path / "first").mkdir()
    first.save(run)
    # The robot is put back 40 steps, of which odometry knows nothing.
    later = [replace(w, t=w.t + 100, odometry=compose(ELSEWHERE, w.odometry)) for w in whisks[30:]]
    start, stated, spread = whisks[30].odometry, whisks[40].odometry + NUDGE, 1e-4 * np.eye(3)
    offline = Mapper(settings, run)
    offline.place(later[0].odometry, start, START_COVARIANCE)
    for k, whisk in enumerate(later):
        if k == 10:
            offline.place(whisk.odometry, stated, spread)
        offline.step(whisk)
    offline.estimator.finish()
    assert offline.estimator.summary()["matched_steps"] > 10

    saves, poses = tmp_path / "saves", ros.collect(topics.POSE)
    given = {"map": run, "save_folder": saves, "start": ",".join(map(str, start))}
    nodes = [ros.start(f"ratslam_{stage}_node", **given) for stage in STAGES]
    send, report = ros.sender(topics.CONTACTS), ros.sender(topics.ODOMETRY)
    place = ros.sender(INITIAL_POSE)
    ros.wait(lambda: ros.node.count_publishers("pose"), "the nodes are ready")
    for k, whisk in enumerate(later):
        if k == 10:
            ros.wait_for_status("/ratslam_experience_map", "matches", k)
            report(encode_odometry(Odometry(whisk.t, whisk.odometry), "odom", "base_link"))
            place(encode_belief(whisk.t, np.array([50.0, 0, 0]), spread, "map"))
            ros.wait_for_status("/ratslam_experience_map", "rejected", 1)
            place(encode_belief(whisk.t, stated, spread, "map"))
            ros.wait_for_status("/ratslam_templates", "placements", 1)
        send(encode_whisk(NumberedWhisk(k, whisk), "base_link"))
    ros.wait(lambda: poses and time_of(poses[-1]) == later[-1].t, "the last pose")
    (placed,) = (pose for pose in poses if time_of(pose) == later[10].t)
    assert decode_belief(placed)[0] == pytest.approx(offline.estimates[10].pose, abs=1e-6)
    for node in nodes:
        node.popen.send_signal(signal.SIGINT)
    assert [node.wait() for node in nodes] == [0, 0, 0]
    assert_same_map(saves / "latest", offline)


def test_without_the_first_node_the_path_is_still_saved(ros, tmp_path):
    given = {"method": "whisker-ratslam", "save_folder": tmp_path, "save_on_exit": False}
    nodes = [ros.start(f"ratslam_{stage}_node", **given) for stage in STAGES]
    send = ros.sender(topics.CONTACTS)
    ros.wait(lambda: ros.node.count_publishers("pose"), "the nodes are ready")
    for k, whisk in enumerate(felt_circle()[:5]):
        send(encode_whisk(NumberedWhisk(k, whisk), "base_link"))
    ros.wait_for_status("/ratslam_experience_map", "matches", 5)
    nodes[0].stop(signal.SIGKILL)
    answer = ros.call("ratslam_experience_map/save")
    assert not answer.success and not (tmp_path / "latest").exists()
    assert len(np.loadtxt(answer.message.split("only the path was saved: ")[1])) == 5


def test_a_method_of_another_kind_gets_one_message(ros):
    node = ros.start("ratslam_pose_cells_node", method="graph")
    assert node.wait() == 1 and "must be one of: whisker-ratslam, visual" in node.output
