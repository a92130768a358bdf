import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from ros.launch_files import LaunchFile

from whisker_slam.io import resources
from whisker_slam.io.messages import topics
from whisker_slam.io.messages.tables import decode_table
from whisker_slam.io.paths import read_full_path
from whisker_slam.nodes.object_map import CLOUD, OBJECT_POSES, RECOGNITION
from whisker_slam.nodes.ratslam.markers import EXPERIENCES
from whisker_slam.pipeline.object_maps.storage import load_map

LOG = Path(__file__).parents[1] / "compatibility/object_map/log"


@pytest.mark.parametrize("arguments", [{"robot": "head"}, {"method": "object-map"}])
def test_the_object_mapper_and_its_view_replace_the_planar_ones(install, arguments):
    nodes = {n.executable: n for n in LaunchFile(install, "sim", arguments | {"rviz": True}).nodes}
    assert "object_map_node" in nodes and "slam_node" not in nodes
    assert nodes["rviz2"].arguments[1].endswith("object.rviz")


def test_a_head_explores_live_and_names_the_object(ros):
    answers, places = ros.collect(RECOGNITION), ros.collect(OBJECT_POSES)
    bumps = ros.collect(topics.BUMPER)
    library = resources.find("object", "steps")
    ros.launch("sim", robot="head", world="steps", library=library, speed=2.0, frames=False)
    ros.wait_for_status("/object_map", "whisks mapped", lambda count: count >= 22)
    ros.wait(lambda: json.loads(answers[-1].data)["object"] == "steps" and places[-1].poses)
    clouds, graphs = ros.collect(CLOUD), ros.collect(EXPERIENCES)
    points = decode_table(ros.wait(lambda: clouds)[-1])
    assert len(points) > 100 and min(np.ptp(points[axis]) for axis in "xyz") > 0.05
    links = ros.wait(lambda: graphs)[-1].markers[0].points
    assert np.ptp([(p.x, p.y, p.z) for p in links], axis=0).min() > 0.01
    assert bumps and not any(bump.data for bump in bumps)
    view = yaml.safe_load((ros.prefix / "share/whisker_slam/config/rviz/object.rviz").read_text())
    shown = re.findall(r"'Value': '(\w+)'", str(view["Visualization Manager"]["Displays"]))
    assert len(shown) == 4 and all(map(ros.node.count_publishers, shown))


def test_a_replay_saves_the_map_that_the_command_makes(ros, cli, tmp_path):
    nodes = ros.launch("replay", bag=LOG, method="object-map", speed=20, save_folder=tmp_path / "a")
    ros.wait_for_status("/player", "message", "finished")
    assert nodes["object_map_node"].stop() == 0
    assert cli("map", LOG, "--out", tmp_path / "b").code == 0
    live, offline = tmp_path / "a/latest", tmp_path / "b"
    paths = [read_full_path(run / "trajectory.tum").poses for run in (live, offline)]
    assert paths[0] == pytest.approx(paths[1], abs=1e-5)
    assert load_map(live).points == pytest.approx(load_map(offline).points, abs=1e-5)
