"""Adds to an arena what Gazebo needs: physics, light, and the robot."""

import re
from xml.etree.ElementTree import Element

from whisker_slam.core.world import World
from whisker_slam.sim.gazebo.markup import add, document, fill, roll_pitch_yaw, system
from whisker_slam.sim.gazebo.rig import Rig
from whisker_slam.sim.settings import SimSettings

MODEL = "whiskered_robot"
_FLOOR_MODELS = r"(ground|floor|terrain)[^/ ]*/?( |$)"  # An included one needs no floor of ours.


def arena_sdf(arena: World) -> Element:
    """The `<sdf>` of an arena that has no such file, such as a maze."""
    root = Element("sdf", version="1.8")
    model = fill(add(add(root, "world", name="arena"), "model", name="arena"), static="true")
    link = add(model, "link", name="solids")
    for tag in ("collision", "visual"):
        for k, solid in enumerate(arena.solids):
            part = add(link, tag, name=f"{tag}_{k}")
            if solid.mesh:
                origin = solid.pose[:3, 3] - solid.pose[:3, :3] @ solid.mesh.bounds.mean(axis=0)
                add(part, "pose", (*origin, *roll_pitch_yaw(solid.pose)))
                fill(add(part, "geometry/mesh"), uri=str(solid.mesh.file), scale=solid.mesh.scale)
                continue
            add(part, "pose", (*solid.pose[:3, 3], *roll_pitch_yaw(solid.pose)))
            round_ = {"radius": solid.size[0] / 2, "length": solid.size[2]}
            size = {"size": solid.size} if solid.shape == "box" else round_
            fill(add(part, f"geometry/{solid.shape}"), **size)
    return root


def gazebo_world(
    root: Element, rig: Rig, settings: SimSettings, robot_uri: str, speed: float
) -> str:
    """The arena's `<sdf>`, completed. `speed` is the most simulated seconds for each real one."""
    world = root.findall("world")[0]
    for physics in world.findall("physics"):
        world.remove(physics)
    physics = add(world, "physics", name="whiskers", type="ignored")
    fill(physics, max_step_size=settings.gazebo_step, real_time_factor=speed)
    present = {plugin.get("name", "").rpartition("::")[2] for plugin in world.findall("plugin")}
    for name in ("Physics", "UserCommands", "SceneBroadcaster"):
        if name not in present:
            system(world, name)
    if rig.cameras and "Sensors" not in present:
        system(world, "Sensors", render_engine="ogre2")
    if world.find("light") is None:
        sun = add(world, "light", name="sun", type="directional")
        fill(sun, diffuse=(0.8, 0.8, 0.8, 1), direction=(-0.3, 0.2, -0.9))
    included = " ".join(uri.text or "" for uri in world.iterfind("include/uri"))
    if world.find(".//plane") is None and not re.search(_FLOOR_MODELS, included, re.IGNORECASE):
        floor = add(
            fill(add(world, "model", name="added_floor"), static="true"), "link", name="floor"
        )
        for tag in ("collision", "visual"):
            fill(add(add(floor, tag, name=tag), "geometry/plane"), normal=(0, 0, 1), size=(40, 40))
    # Gazebo draws a surface that has no ambient colour black wherever the light does not fall.
    for material in world.iterfind(".//visual/material"):
        if material.find("ambient") is None and (colour := material.findtext("diffuse")):
            add(material, "ambient", colour)
    x, y, yaw = settings.start
    fill(add(world, "include"), uri=robot_uri, name=MODEL, pose=(x, y, 0, 0, 0, yaw))
    return document(root)
