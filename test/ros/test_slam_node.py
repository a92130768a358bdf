import signal
import time
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.srv import GetMap, LoadMap
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import parameter_dict_from_yaml_file, parameter_value_to_python
from slam.graph import touch_logs
from slam.graph.test_graph_estimator import WALLS
from std_srvs.srv import Trigger

from whisker_slam.io.logs import open_log
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.geometry import decode_belief, encode_belief, time_of
from whisker_slam.io.messages.topics import Topic
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper


class Slam:
    """A mapper that the test feeds with a bag's whisks."""

    def __init__(self, ros, bag, *arguments, topic=topics.CONTACTS, **parameters):
        self.saves = ros.folder / "saves"
        parameters = {"method": "blob", "grid.particles": 20} | parameters
        self.process = ros.start("slam_node", *arguments, save_folder=self.saves, **parameters)
        self.whisks, self.poses = list(open_log(bag).whisks()), ros.collect(topics.POSE)
        self._ros, self._send = ros, ros.sender(topic)
        ros.wait(lambda: ros.status("/slam") and ros.node.count_publishers("pose"), "it is up")
        self.received = 0

    def send(self, indices, first_number=None):
        """Returns the diagnostics once all have arrived."""
        for k, index in enumerate(indices):
            number = index if first_number is None else first_number + k
            self._send(codec.encode_whisk(codec.NumberedWhisk(number, self.whisks[index]), "base"))
        self.received += len(indices)
        return self._ros.wait_for_status("/slam", "whisks received", self.received)

    def known_cells(self):
        return np.count_nonzero(np.array(self._ros.call("slam/dynamic_map", GetMap).map.data) >= 0)


def test_the_services_act_and_report_failure_honestly(ros, bag, tmp_path):
    slam = Slam(ros, bag, "-r", "contacts:=felt", topic=Topic("felt", topics.CLOUD, 100))
    refused = ros.call("slam/save")
    assert not refused.success and "no map yet" in refused.message

    slam.send(range(20))
    assert ros.call("slam/pause").success
    assert slam.send(range(20, 25))["whisks mapped"] == 20
    assert ros.call("slam/resume").success
    assert slam.send(range(25, 30))["whisks mapped"] == 25
    path = ros.collect(Topic("path", "nav_msgs/msg/Path", latched=True))
    ros.wait(lambda: path and len(path[-1].poses) == 25, "the whole path")

    saved, cells = ros.call("slam/save"), slam.known_cells()
    assert saved.success and saved.message == f"saved {(slam.saves / 'latest').resolve()}"
    (tmp_path / "file").touch()
    assert ros.set("slam", "save_folder", str(tmp_path / "file/saves")).successful
    refused = ros.call("slam/save")
    assert not refused.success and "cannot be written" in refused.message

    assert ros.set("slam", "map", str(tmp_path / "absent.npz")).successful
    refused = ros.call("slam/load")
    assert not refused.success and "absent.npz" in refused.message
    request = LoadMap.Request(map_url=str(tmp_path / "absent.yaml"))
    assert ros.call("slam/load_map", LoadMap, request).result != LoadMap.Response.RESULT_SUCCESS
    assert slam.known_cells() == cells > 0

    assert ros.call("slam/reset").success and slam.known_cells() == 0
    assert ros.set("slam", "map", str(slam.saves / "latest")).successful
    assert ros.call("slam/load").success and slam.known_cells() == cells

    place = ros.sender(Topic("initialpose", topics.POSE.type))
    place(encode_belief(1.0, np.zeros(3), np.eye(3), "odom"))
    place(encode_belief(1.0, np.array([50.0, 0, 0]), np.eye(3), "map"))
    place(encode_belief(1.0, np.array([0.2, -0.3, 1.0]), 1e-6 * np.eye(3), "map"))
    ros.wait(lambda: "placed at" in slam.process.output, "initialpose is taken")
    assert slam.send([30])["rejected"] == 2
    ros.wait(lambda: slam.poses and time_of(slam.poses[-1]) == slam.whisks[30].t, "the next pose")
    assert decode_belief(slam.poses[-1])[0] == pytest.approx([0.2, -0.3, 1.0], abs=0.02)

    # The save at shutdown fails too, and says so.
    assert slam.process.stop(signal.SIGTERM) == 1 and "cannot be written" in slam.process.output


def test_it_maps_on_through_repeats_a_restart_and_a_clock_that_jumps_back(ros, bag):
    slam = Slam(ros, bag, method="graph")
    slam.send([*range(10), 9, 12, 11, *range(13, 20)])
    slam.send(range(20, 25), first_number=0)
    status = slam.send(range(10), first_number=5)
    counts = [status[f"whisks {fault}"] for fault in ("lost", "repeated", "out of order")]
    assert counts == [1, 1, 1]
    assert (status["whisks restarts"], status["whisks clock jumps"]) == (1, 1)
    assert slam.process.stop() == 0
    times = np.loadtxt(slam.saves / "latest/trajectory.tum")[:, 0]
    assert len(times) == 33 and np.all(np.diff(times) > 0)
    assert len(list(slam.saves.iterdir())) == 2  # the run and the link


def test_killing_it_during_a_save_leaves_the_earlier_save_whole(ros, bag):
    slam = Slam(ros, bag)
    slam.send(range(20))
    assert ros.call("slam/save").success
    slam.send(range(20, 40))

    # Freeze it until it is caught with part of a save on disk.
    def caught():
        slam.process.freeze()
        if any(slam.saves.glob(".*.partial*/state.npz")):
            return True
        slam.process.popen.send_signal(signal.SIGCONT)
        return False

    while not any(slam.saves.glob(".*.partial*/state.npz")):
        earlier = {file.name: file.read_bytes() for file in (slam.saves / "latest").iterdir()}
        answer = ros.request(Trigger, "slam/save")
        ros.wait(lambda answer=answer: answer.done() or caught(), "a save", pause=0.001)
    assert slam.process.stop(signal.SIGKILL) == -signal.SIGKILL
    assert {file.name: file.read_bytes() for file in (slam.saves / "latest").iterdir()} == earlier
    assert Mapper(load_settings(), slam.saves / "latest").estimator.grid().free.any()


def test_whisks_that_have_queued_are_mapped_before_the_save_at_exit(ros, bag):
    slam = Slam(ros, bag, **{"grid.particles": 2000})
    slam.send([0])
    for k, whisk in enumerate(slam.whisks[1:], 1):
        slam._send(codec.encode_whisk(codec.NumberedWhisk(k, whisk), "base"))
    assert slam.process.stop() == 0
    assert len(np.loadtxt(slam.saves / "latest/trajectory.tum")) == len(slam.whisks)


@pytest.mark.parametrize(
    ("yaw_sign", "whisks", "grade", "level", "message", "because"),
    [
        (1, 500, "good", DiagnosticStatus.OK, "mapping", "confirmed by a second visit"),
        (-1, 100, "bad", DiagnosticStatus.WARN, "the map is probably wrong", "wrong sign"),
    ],
    ids=["good", "bad"],
)
def test_only_a_bad_verdict_is_a_warning_and_a_reset_clears_it(
    yaw_sign, whisks, grade, level, message, because, ros, bag
):
    slam = Slam(ros, bag, method="graph")
    log = touch_logs.wander(WALLS, whisks + 20, 41).whisks
    now = time.time()  # Stamps far from the node's clock would be a warning of their own.
    slam.whisks = [replace(w, t=now + w.t, odometry=w.odometry * (1, 1, yaw_sign)) for w in log]

    def judged(count, wanted):
        """The diagnostics with that verdict. A silence warns too, so one more whisk ends it."""
        slam.send(range(slam.received, count))
        status = ros.wait_for_status("/slam", "verdict", wanted)
        return judged(count + 1, wanted) if "waiting for" in status["message"] else status

    status = judged(5, "doubtful")
    assert (status["level"], status["message"]) == (ord(DiagnosticStatus.OK), "mapping")
    assert "too little touch" in status["because"]

    status = judged(whisks, grade)
    assert status["level"] == ord(level) and message in status["message"]
    assert because in status["because"]

    assert ros.call("slam/reset").success
    status = ros.wait_for_status("/slam", "whisks mapped", 0)
    assert status["verdict"] == "doubtful" and "probably wrong" not in status["message"]


def dump(ros, node):
    """The parameters as `ros2 param dump` prints them."""

    # With no odometry the node soon turns to /tf, which adds that subscription's parameters.
    def follows_tf():
        return node in [info.node_name for info in ros.node.get_subscriptions_info_by_topic("/tf")]

    ros.wait(follows_tf, f"{node} subscribes to /tf")
    names = sorted(ros.call(f"{node}/list_parameters", ListParameters).result.names)
    values = ros.call(f"{node}/get_parameters", GetParameters, GetParameters.Request(names=names))
    tree = {}
    for name, value in zip(names, values.values, strict=True):
        *sections, last = name.split(".")
        branch = reduce(lambda parent, key: parent.setdefault(key, {}), sections, tree)
        branch[last] = parameter_value_to_python(value)
    return yaml.dump({f"/{node}": {"ros__parameters": tree}}, default_flow_style=False)


def test_a_dump_of_the_parameters_loads_into_a_running_node_and_a_new_one(ros, tmp_path):
    first = ros.start("slam_node", robot_name="crunchbot", method="blob", frame_prefix="left/")
    (file := tmp_path / "dump.yaml").write_text(dump(ros, "slam"))
    request = SetParameters.Request(parameters=list(parameter_dict_from_yaml_file(file).values()))
    results = ros.call("slam/set_parameters", SetParameters, request).results
    assert len(results) > 100 and [r.reason for r in results if not r.successful] == []
    assert first.stop() == 0
    file.write_text(file.read_text().replace("/slam:", "/again:"))
    ros.start("slam_node", "-r", "__node:=again", "--params-file", file)
    assert dump(ros, "again") == file.read_text()


def test_parameters_mirror_the_settings(ros, bag):
    slam = Slam(ros, bag, robot_name="crunchbot", save_foldr="typo", **{"grid.resolution": 1})
    names = ["grid.resolution", "sensing.min_threshold", "sim.start", "method"]
    values = ros.call("slam/get_parameters", GetParameters, GetParameters.Request(names=names))
    resolution, threshold, start, method = values.values
    assert (resolution.double_value, method.string_value) == (1.0, "blob")
    assert threshold.double_value == load_settings("crunchbot").sensing.min_threshold > 0
    assert len(start.double_array_value) == 3
    request = DescribeParameters.Request(names=names)
    described = ros.call("slam/describe_parameters", DescribeParameters, request).descriptors
    assert all(descriptor.description for descriptor in described)
    assert described[1].additional_constraints == ">= 0"
    assert "graph" in described[3].additional_constraints
    assert not ros.set("slam", "method", "graph").successful
    assert "greater than or equal to 0" in ros.set("slam", "map_update_interval", -1.0).reason
    assert "did you mean 'save_folder'" in slam.process.output


@pytest.mark.parametrize(
    ("executable", "parameters", "cause"),
    [
        ("slam_node", {"grid.particles": -5}, "grid.particles is '-5'"),
        ("slam_node", {"grid.particels": 5}, "did you mean 'grid.particles'"),
        ("slam_node", {"localize": True}, "must name a saved map"),
        ("slam_node", {"map": "runs/latets"}, "runs/latets: does not exist"),
        ("attention_node", {"robot_name": "crunchbot"}, "moves sideways"),
        ("player_node", {"bag": "absent"}, "absent: does not exist"),
    ],
)
def test_bad_parameters_get_one_message(executable, parameters, cause, ros):
    process = ros.start(executable, **parameters)
    assert process.wait() == 1
    assert process.output.startswith("error: ") and cause in process.output
    assert process.output.count("\n") == 1
