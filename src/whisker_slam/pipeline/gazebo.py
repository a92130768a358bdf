"""Writes what Gazebo and its bridge need, from the same settings as the embedded simulator."""

import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import yaml
from defusedxml.ElementTree import fromstring

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.robot import RobotModel
from whisker_slam.io import resources
from whisker_slam.io.documents import parse_xml, read_xml_text
from whisker_slam.io.files import atomic_folder
from whisker_slam.io.packages import resolve_uri
from whisker_slam.pipeline.senses import sees
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.worlds import load_world, sdf_file
from whisker_slam.sim.gazebo.markup import document
from whisker_slam.sim.gazebo.model import gazebo_urdf
from whisker_slam.sim.gazebo.rig import Rig
from whisker_slam.sim.gazebo.world import arena_sdf, gazebo_world

_FILE_TAGS = re.compile(r"uri|filename|texture|diffuse|normal|\w+_map")  # in SDF
_CLASSIC_STOCK = ("model://sun", "model://ground_plane")  # which Harmonic no longer has


def build_rig(settings: Settings, robot: RobotModel) -> Rig:
    """Cameras are rendered only for a method that sees, since they need a GPU or EGL."""
    if settings.robot.floating:
        raise WhiskerSlamError("Gazebo cannot carry a floating head; use the embedded simulator")
    holonomic = settings.robot.holonomic
    lifted = holonomic and settings.sim.raised_for > 0
    return Rig(robot, holonomic, lifted, bool(robot.cameras) and sees(settings.method))


def with_start(settings: Settings) -> Settings:
    """The settings with `sim.start` moved, if the arena chooses where the robot starts."""
    if sdf_file(settings) or not (start := load_world(settings).start):
        return settings
    return settings.model_copy(update={"sim": settings.sim.model_copy(update={"start": start})})


def write_gazebo_files(out: Path, settings: Settings, robot: RobotModel, speed: float) -> None:
    """`robot.urdf`, `world.sdf`, `bridge.yaml`, and `resource_path` for GZ_SIM_RESOURCE_PATH."""
    settings, rig, path = with_start(settings), build_rig(settings, robot), sdf_file(settings)
    folders: list[Path] = []
    arena = _read_arena(path, folders) if path else arena_sdf(load_world(settings))
    model = fromstring(gazebo_urdf(rig))
    near = resources.find("urdf", settings.robot.urdf).resolve().parent
    for element in model.iterfind(".//*[@filename]"):
        if element.tag != "plugin":
            element.set("filename", _anchored(element.attrib["filename"], near, folders))
    files = {
        "robot.urdf": document(model),
        "world.sdf": gazebo_world(
            arena, rig, settings.sim, str(out.resolve() / "robot.urdf"), speed
        ),
        "bridge.yaml": yaml.safe_dump(rig.bridge(), sort_keys=False),
        "resource_path": os.pathsep.join(map(str, dict.fromkeys([*folders, near]))),
    }
    with atomic_folder(out) as folder:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")


def _read_arena(path: Path, folders: list[Path]) -> Element:
    """Includes are left to Gazebo, which reads more of SDF than the embedded simulator does."""
    root, near = parse_xml(read_xml_text(path), path), path.resolve().parent
    if root.tag != "sdf" or (world := root.find("world")) is None:
        raise InputError(path, "has no <sdf><world> element")
    folders += [f for f in (near, near / "models", near.parent / "models") if f.is_dir()]
    for element in root.iter():
        if _FILE_TAGS.fullmatch(element.tag) and (uri := (element.text or "").strip()):
            element.text = _anchored(uri, near, folders)
    for include in world.findall("include"):
        if include.findtext("uri") in _CLASSIC_STOCK:  # A light and a floor are added anyway.
            world.remove(include)
    return root


def _anchored(uri: str, near: Path, folders: list[Path]) -> str:
    """The absolute path of a file as seen from `near`. What is not on this disk is left as it is.

    A model's own files may name it as `model://`, so the folder that holds it joins `folders`.
    """
    try:
        path = None if uri.startswith("http") and "://" in uri else resolve_uri(uri, near).resolve()
    except WhiskerSlamError:
        return uri
    if path is None or not os.path.exists(path):  # noqa: PTH110 (It never raises.)
        return uri
    if path.is_dir():
        folders.append(path.parent)
    return str(path)
