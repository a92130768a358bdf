"""The files that Gazebo is given, checked by the validators of URDF and SDF themselves."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scenes import robot_named, settings_for
from transforms3d.euler import euler2mat

from whisker_slam.io import resources
from whisker_slam.io.sdf import read_world
from whisker_slam.pipeline.gazebo import build_rig, write_gazebo_files
from whisker_slam.pipeline.stages import load_robot, load_world

ROBOTS = [name for name in resources.names("robot") if name != "head"]  # It has no Gazebo model.


def run(*command):
    if command[0] == "ign" and not shutil.which("ign"):
        pytest.skip("`ign` is not installed; Debian 13 has no package of it")
    done = subprocess.run(command, capture_output=True, text=True)
    complaints = [line for line in done.stderr.splitlines() if "tools-backward" not in line]
    assert done.returncode == 0 and not complaints, done.stdout + done.stderr
    return done.stdout


@cache
def converted(folder):
    text = run("ign", "sdf", "-p", folder / "robot.urdf")
    return ElementTree.fromstring(text[text.index("<sdf") :]).find("model")


@pytest.fixture(scope="module", params=ROBOTS)
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gazebo")
    settings, robot = settings_for(request.param, method="vita"), robot_named(request.param)
    write_gazebo_files(folder, settings, robot, 1.0)
    return folder, build_rig(settings, robot)


@pytest.mark.parametrize("world", resources.names("world"))
def test_every_world_is_valid_sdf(world):
    assert "Valid" in run("ign", "sdf", "-k", resources.find("world", world))


def test_every_robot_is_valid_alone_and_in_its_world(made):
    folder, rig = made
    (folder / "plain.urdf").write_text(rig.robot.urdf)
    for name in ("plain.urdf", "robot.urdf"):
        assert "Successfully Parsed" in run("check_urdf", folder / name)
    assert "Valid" in run("ign", "sdf", "-k", folder / "world.sdf")


def test_every_joint_and_topic_of_the_bridge_is_in_the_model(made):
    folder, rig = made
    model = converted(folder)
    joints = {joint.get("name") for joint in model.findall("joint")}
    named = {e.text for e in model.iterfind("plugin/*") if "joint" in e.tag}
    assert set(rig.reported) <= named <= joints
    bridge = yaml.safe_load((folder / "bridge.yaml").read_text())
    offered = {e.text for e in model.iter() if e.tag.endswith("topic")}
    assert {entry["gz_topic_name"] for entry in bridge} == offered
    assert not [entry for entry in bridge if "Clock" in entry["ros_type_name"]]
    assert all(entry["direction"] != "BIDIRECTIONAL" for entry in bridge)
    controllers = {p.findtext("topic"): p.findtext("joint_name") for p in model.findall("plugin")}
    assert all(controllers[rig.target(joint).gz_name] == joint for joint in rig.driven)
    assert all(p.get("filename").startswith("gz-sim-") for p in model.findall("plugin"))


def test_the_converted_shafts_are_sprung_and_where_the_robot_model_has_them(made):
    folder, rig = made
    model, robot = converted(folder), rig.robot
    frames = {element.get("name"): element.find("pose") for element in model}

    def placed(name):
        if name == robot.base_frame:
            return np.eye(4)
        values, frame = np.array(frames[name].text.split(), float), np.eye(4)
        frame[:3, 3], frame[:3, :3] = values[:3], euler2mat(*values[3:])
        return placed(frames[name].get("relative_to")) @ frame

    for whisker, expected in zip(
        robot.whiskers, robot.head(robot.neck_rest) @ robot.mounts, strict=True
    ):
        assert placed(whisker.name) == pytest.approx(expected, abs=1e-4)
        for axis in "yz":
            joint = model.find(f"joint[@name='{whisker.name}_bend_{axis}']")
            assert float(joint.findtext("axis/dynamics/spring_stiffness")) > 0


def test_a_maze_becomes_the_same_solids_on_a_floor(tmp_path):
    (maze := tmp_path / "maze.txt").write_text(
        "o---o---o\n|       |\no   o---o\n|       |\no---o---o\n"
    )
    settings = settings_for("ur10", sim__world=str(maze))
    write_gazebo_files(tmp_path, settings, robot_named("ur10"), 1.0)
    assert "Valid" in run("ign", "sdf", "-k", tmp_path / "world.sdf")
    tree = ElementTree.parse(tmp_path / "world.sdf")
    assert tree.find(".//plane") is not None
    tree.find("world").remove(tree.find("world/include"))
    tree.write(tmp_path / "arena.sdf")
    written, meant = read_world(tmp_path / "arena.sdf").solids, load_world(settings).solids
    assert np.allclose([s.bounds() for s in written], [s.bounds() for s in meant])


def test_a_worlds_meshes_and_includes_are_still_found(tmp_path):
    shape = "<geometry><mesh><uri>{}</uri></mesh></geometry>"
    mesh = f"<link name='l'><visual name='v'>{shape}</visual></link>"
    files = {
        "lab/meshes/wall.stl": "",
        "lab/models/crate/model.config": "<model><sdf version='1.8'>model.sdf</sdf></model>",
        "lab/models/crate/model.sdf": "<sdf version='1.8'><model name='crate'>"
        f"{mesh.format('model://crate/crate.stl')}</model></sdf>",
        "lab/post.sdf": "<sdf version='1.8'><model name='post'><link name='l'/></model></sdf>",
        "lab/lab.sdf": "<sdf version='1.8'><world name='lab'>"
        f"<model name='wall'>{mesh.format('meshes/wall.stl')}</model>"
        "<include><uri>model://crate</uri></include><include><uri>post.sdf</uri></include>"
        "<include><uri>model://ground_plane</uri></include></world></sdf>",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    settings, out = (
        settings_for("crunchbot", sim__world=str(tmp_path / "lab/lab.sdf")),
        tmp_path / "o",
    )
    write_gazebo_files(out, settings, robot_named("crunchbot"), 1.0)
    text = run("ign", "sdf", "-p", out / "world.sdf")
    world = ElementTree.fromstring(text[text.index("<sdf") :]).find("world")
    assert {"wall", "crate", "post", "added_floor"} < {model.get("name") for model in world}
    assert world.findtext("model[@name='wall']//uri") == str(tmp_path / "lab/meshes/wall.stl")
    assert str(tmp_path / "lab/models") in (out / "resource_path").read_text().split(":")


def test_a_generated_arena_can_be_used(tmp_path):
    settings = settings_for("crunchbot", sim__world="room:3")
    write_gazebo_files(tmp_path, settings, robot_named("crunchbot"), 1.0)
    assert "Valid" in run("ign", "sdf", "-k", tmp_path / "world.sdf")


def test_a_users_bare_urdf_with_wheels_of_its_own_converts(tmp_path):
    Path(tmp_path, "mine.urdf").write_text("""<robot name="mine">
      <link name="body"/><link name="w"/><link name="w_tip"/><link name="wheel"/>
      <joint name="a" type="continuous"><parent link="body"/><child link="w"/></joint>
      <joint name="b" type="fixed"><parent link="w"/><child link="w_tip"/>
        <origin xyz="0.1 0 0"/></joint>
      <joint name="c" type="continuous"><parent link="body"/><child link="wheel"/></joint>
      <gazebo><plugin name="own" filename="own"/></gazebo></robot>""")
    settings = settings_for(str(tmp_path / "mine.urdf"))
    write_gazebo_files(tmp_path, settings, load_robot(settings), 1.0)
    model = converted(tmp_path)
    joints = {joint.get("name") for joint in model.findall("joint")}
    assert joints == {"a", "w_bend_y", "w_bend_z", "left_drive", "right_drive", "bumper_slide"}
    assert model.find("plugin[@name='own']") is None
