"""The installed package, and what its launch files declare."""

import re
from xml.etree import ElementTree

import pytest
import yaml
from ros.launch_files import LaunchFile

from whisker_slam import __version__
from whisker_slam.io import resources

FILES = ("sim", "robot", "replay", "localize", "gazebo")
SHARED = {"robot", "method", "namespace", "rviz", "record", "params_file"}


def declared(install, name, **arguments):
    required = {"map": "saved"} if name == "localize" else {}
    # This stands for the folder that gazebo_files_node would write and print.
    (install / "resource_path").touch()
    return LaunchFile(install, name, required | arguments, lambda _: str(install))


def executables(install, name, **arguments):
    return {node.executable for node in declared(install, name, **arguments).nodes}


@pytest.mark.parametrize("name", FILES)
def test_each_file_passes_the_shared_arguments_to_installed_nodes(name, install, tmp_path):
    (parameters := tmp_path / "parameters.yaml").touch()
    given = {"method": "blob", "namespace": "bot", "rviz": True, "record": True}
    launch = declared(install, name, robot="crunchbot", params_file=parameters, **given)
    assert launch.arguments.keys() >= SHARED and all(launch.arguments.values())
    manifest = ElementTree.parse(install / "share/whisker_slam/package.xml")
    assert manifest.findtext("version") == __version__
    needs = {element.text for element in manifest.findall("exec_depend")}
    for node in launch.nodes:
        assert node.package in needs or (install / "lib/whisker_slam" / node.executable).exists()
        expected = {"__ns:=/bot", "robot_name:=crunchbot", "method:=blob", str(parameters)}
        assert expected <= set(node.arguments)
    assert {"slam_node", "recorder_node", "rviz2"} <= {node.executable for node in launch.nodes}


@pytest.mark.parametrize("robot", sorted({*resources.names("robot")} - {"head"}))  # no driver
def test_sensing_and_mapping_can_be_split_between_computers(robot, install):
    onboard = executables(install, "robot", robot=robot, slam=False)
    assert executables(install, "robot", robot=robot, onboard=False) == {"slam_node"}
    assert onboard | {"slam_node"} == executables(install, "robot", robot=robot)
    assert {"contacts_node", "bridge_driver"} <= onboard and "slam_node" not in onboard


def test_localising_drives_nothing_unless_asked(install):
    assert executables(install, "localize") == {"contacts_node", "frames_node", "slam_node"}
    assert executables(install, "localize", source="sim") == executables(install, "sim")


@pytest.mark.parametrize("drivers", ["crunchbot", "bridge", "none"])
def test_the_controller_is_guarded_once_whatever_the_base(drivers, install):
    nodes = {n.executable: n for n in declared(install, "robot", drivers=drivers).nodes}
    assert ("guard_node" in nodes) != ("create_driver" in nodes)
    diverted = "cmd_vel:=cmd_vel_unguarded" in nodes["controller_node"].arguments
    assert diverted == ("guard_node" in nodes)


def test_the_urdf_node_prints_a_bags_robot(ros, bag):
    node = ros.start("urdf_node", bag=bag)
    assert node.wait() == 0 and ElementTree.fromstring(node.output).get("name") == "shrewbot"


def test_a_plain_click_in_rviz_only_moves_the_camera(install):
    for path in (install / "share/whisker_slam/config/rviz").glob("*.rviz"):
        tools = yaml.safe_load(path.read_text())["Visualization Manager"]["Tools"]
        assert tools[0]["Class"].endswith("/MoveCamera")


def test_a_robot_without_drivers_starts_and_names_what_it_waits_for(ros):
    ros.launch("robot", drivers="none", method="blob")
    for node, topic in {
        "contacts": "whiskers/samples",
        "slam": "contacts",
        "controller": "odom",
    }.items():
        status = ros.wait_for_status(f"/{node}", "message", lambda text: "waiting for" in text)
        assert f"/{topic} (" in status["message"] and status["level"] == 1
    assert "idle" in ros.wait_for_status("/whisking", "level", 0)["message"]

    for name in ("map.rviz", "localize.rviz"):
        path = ros.prefix / "share/whisker_slam/config/rviz" / name
        displays = yaml.safe_load(path.read_text())["Visualization Manager"]["Displays"]
        shown = re.findall(r"'Value': '(\w+)'", str(displays))
        shown.remove("plan")  # the navigator's, which runs only if asked for
        assert len(shown) >= 5
        ros.wait(lambda shown=shown: all(map(ros.node.count_publishers, shown)), path.name)
