"""Reads an arena from an SDF world."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array
from whisker_slam.core.world import DEFAULT_ROUGHNESS, DEFAULT_SHADE, Solid, World, mesh_solid
from whisker_slam.io.documents import parse_xml, read_xml_text
from whisker_slam.io.meshes import read_mesh
from whisker_slam.io.orientation import NOT_SET
from whisker_slam.io.packages import resolve_uri
from whisker_slam.io.sdf_includes import expand_includes

MAX_SOLIDS = 20_000
MAX_MESHES = 32  # different ones; the simulator needs up to 8 MB for each
MAX_METRES = 1000.0

_MeshReader = Callable[[str, tuple[float, ...]], Mesh]  # from a URI and a scale for each axis


def read_sdf(path: Path) -> Element:
    """The file's `<sdf>` element, which holds a `<world>`, with its includes written out."""
    root = parse_xml(read_xml_text(path), path)
    if root.tag != "sdf" or root.find("world") is None:
        raise InputError(path, "has no <sdf><world> element")
    expand_includes(root.findall("world")[0], path)
    return root


def read_world(path: Path) -> World:
    """The collision shapes of every model in the file's world."""
    world = read_sdf(path).findall("world")[0]
    read: dict[tuple[Path, tuple[float, ...]], Mesh] = {}

    def meshes(uri: str, scale: tuple[float, ...]) -> Mesh:
        key = resolve_uri(uri, path.parent), scale
        if key not in read:
            if len(read) == MAX_MESHES:
                raise ValueError(f"has more than {MAX_MESHES} different meshes")
            read[key] = read_mesh(key[0], np.array(scale))
        return read[key]

    try:
        solids = tuple(_solids(world, np.eye(4), "", meshes))
    except ValueError as error:
        raise InputError(path, str(error)) from None
    if len(solids) > MAX_SOLIDS:
        raise InputError(path, f"has more than {MAX_SOLIDS:,} solids")
    return World(world.get("name", path.stem), solids)


def _solids(parent: Element, frame: Array, trail: str, meshes: _MeshReader) -> Iterator[Solid]:
    for element in parent:
        place = f"{trail}<{element.tag}> '{element.get('name', '')}'"
        if element.tag in ("population", "actor"):
            raise ValueError(f"{trail}<{element.tag}> is not supported; write the model in place")
        if element.tag in ("model", "link"):
            yield from _solids(element, frame @ _pose(element, place), f"{place}, ", meshes)
        elif element.tag == "collision":
            for solid in _collision(element, frame @ _pose(element, place), place, meshes):
                yield replace(solid, shade=_shade(parent, place))


def _shade(link: Element, place: str) -> float:
    """The grey of the link's first visual that has a colour."""
    colour = " ".join(link.findtext("visual/material/diffuse", "").split()[:3])
    return float(_numbers(colour, 3, f"{place}, <diffuse>").mean()) if colour else DEFAULT_SHADE


def _collision(element: Element, frame: Array, place: str, meshes: _MeshReader) -> Iterator[Solid]:
    shape = element.find("geometry/*")
    if shape is None:
        raise ValueError(f"{place} has no geometry")
    grain = _numbers(element.findtext("{*}roughness", str(DEFAULT_ROUGHNESS)), 1, place)[0]
    if shape.tag == "box":
        solid = Solid("box", frame, _numbers(shape.findtext("size"), 3, f"{place}, <size>"), grain)
    elif shape.tag == "cylinder":
        radius = _numbers(shape.findtext("radius"), 1, f"{place}, <radius>")[0]
        length = _numbers(shape.findtext("length"), 1, f"{place}, <length>")[0]
        solid = Solid("cylinder", frame, np.array([2 * radius, 2 * radius, length]), grain)
    elif shape.tag == "mesh":
        solid = mesh_solid(_mesh(shape, place, meshes), frame, grain)
    elif shape.tag == "plane" and _is_floor(shape, frame, place):
        return  # The simulator has its own floor there.
    else:
        raise ValueError(
            f"{place} is a <{shape.tag}>; only <box>, <cylinder>, <mesh> and a floor <plane> at "
            "z = 0 can be simulated"
        )
    if solid.size.min() <= 0 or grain <= 0:
        raise ValueError(f"{place}: sizes and roughness must be above zero")
    yield solid


def _mesh(shape: Element, place: str, meshes: _MeshReader) -> Mesh:
    uri = shape.findtext("uri", "").strip()
    if not uri or shape.find("submesh") is not None:
        raise ValueError(f"{place}: a <mesh> needs a <uri>, and may have no <submesh>")
    scale = _numbers(shape.findtext("scale", "1 1 1"), 3, f"{place}, <scale>")
    try:
        return meshes(uri, tuple(scale.tolist()))
    except WhiskerSlamError as error:
        raise ValueError(f"{place}, <mesh>: {error}") from None


def _is_floor(plane: Element, frame: Array, place: str) -> bool:
    normal = frame[:3, :3] @ _numbers(plane.findtext("normal", "0 0 1"), 3, place)
    return bool(np.allclose(normal[:2], 0) and normal[2] > 0 and abs(frame[2, 3]) < 1e-6)


def _pose(owner: Element, place: str) -> Array:
    frame = np.eye(4)
    pose = owner.find("pose")
    if pose is None:
        return frame
    if pose.get("relative_to") or pose.get("frame"):
        raise ValueError(f"{place}: a <pose> relative to a named frame is not supported")
    if not (pose.text or "").strip():
        return frame
    quaternion = pose.get("rotation_format") == "quat_xyzw"
    values = _numbers(pose.text, 7 if quaternion else 6, f"{place}, <pose>")
    frame[:3, 3] = values[:3]
    if quaternion:
        if not values[3:].any():
            raise ValueError(f"{place}, <pose>: {NOT_SET}")
        frame[:3, :3] = quat2mat(np.roll(values[3:], 1))
    else:
        degrees = pose.get("degrees", "").lower() in ("true", "1")
        frame[:3, :3] = euler2mat(*(np.radians(values[3:]) if degrees else values[3:]))
    return frame


def _numbers(text: str | None, count: int, place: str) -> Array:
    try:
        values = np.array([float(word) for word in (text or "").split()])
    except ValueError:
        values = np.empty(0)
    if len(values) != count or not np.all(np.abs(values) <= MAX_METRES):
        raise ValueError(
            f"{place} needs {count} number(s) of at most {MAX_METRES:g}, with decimal points, "
            f"but holds '{(text or '').strip()[:60]}'"
        )
    return values
