"""Makes the ROS test environment: `python test/ros/environment.py FOLDER`.

It is a virtual environment with real rclpy and Fast DDS, laid over the environment that runs this
script, whose packages it also sees, except where Ubuntu 24.04 has older ones.
It needs cmake, a C++ compiler and Python's headers.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import numpy

# The interfaces that have no wheel, with the fields that Jazzy gives them.
_INTERFACES = {
    "tf2_msgs": ("msg/TFMessage.msg", "geometry_msgs/TransformStamped[] transforms\n"),
    "nav2_msgs": (
        "action/NavigateToPose.action",
        """geometry_msgs/PoseStamped pose
string behavior_tree
---
uint16 NONE=0
uint16 error_code
string error_msg
---
geometry_msgs/PoseStamped current_pose
builtin_interfaces/Duration navigation_time
builtin_interfaces/Duration estimated_time_remaining
int16 number_of_recoveries
float32 distance_remaining
""",
    ),
}
_MANIFEST = """<package format="3">
  <name>{package}</name>
  <version>0.0.0</version>
  <description>One interface alone, for tests</description>
  <maintainer email="nobody@localhost.invalid">whisker_slam</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
_CMAKE = """cmake_minimum_required(VERSION 3.20)
project({package})
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces({package} {file} DEPENDENCIES builtin_interfaces geometry_msgs)
ament_package()
"""


def _run(*command, **options):
    """Quiet, unless it fails."""
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nfailed: {' '.join(map(str, command))}")


def _install_wheels(prefix):
    venv.create(prefix, with_pip=True, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    below = sysconfig.get_path("purelib")
    (packages / "underlay.pth").write_text(f"import site; site.addsitedir({below!r})\n")
    lists = [f"-r{Path(__file__).with_name(n)}" for n in ("requirements.txt", "ubuntu-24.04.txt")]
    _run(prefix / "bin/python", "-m", "pip", "install", "--no-compile", *lists)


def _relocate(prefix):
    """The wheels' CMake files name the include folders of the machine that built them."""
    for file in prefix.glob("share/*/cmake/*.cmake"):
        text = file.read_text()
        text = re.sub(r"/opt/python/[^;\"]*/numpy/\w+/include", numpy.get_include(), text)
        text = re.sub(r"/opt/python/[^;\"]*/include/python[\d.]+", _python_headers(), text)
        file.write_text(text)


def _python_headers():
    return sysconfig.get_path("include")


def _build_interface(prefix, package):
    file, definition = _INTERFACES[package]
    files = {
        file: definition,
        "package.xml": _MANIFEST.format(package=package),
        "CMakeLists.txt": _CMAKE.format(package=package, file=file),
    }
    variables = os.environ | {
        "AMENT_PREFIX_PATH": str(prefix),
        "CMAKE_PREFIX_PATH": str(prefix),
        "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as scratch:
        source, build = Path(scratch, "source"), Path(scratch, "build")
        for name, text in files.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(text)
        options = [
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DPython3_EXECUTABLE={prefix / 'bin/python'}",
            "-DBUILD_TESTING=OFF",
        ]
        _run("cmake", "-S", source, "-B", build, *options, env=variables)
        _run("cmake", "--build", build, "--parallel", "2", "--target", "install", env=variables)


def main(prefix):
    if missing := [tool for tool in ("cmake", "c++") if not shutil.which(tool)]:
        sys.exit(f"the ROS tests need {' and '.join(missing)}: apt install cmake g++")
    if not Path(_python_headers(), "Python.h").exists():
        sys.exit("the ROS tests need Python's headers: apt install python3-dev")
    _install_wheels(prefix)
    _relocate(prefix)
    for package in _INTERFACES:
        _build_interface(prefix, package)
    _run(prefix / "bin/python", "-c", "import rclpy, tf2_msgs.msg, nav2_msgs.action")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
