"""Finds the world that `sim.world` names: generated, built in, or in a file of the user's."""

import logging
import re
from pathlib import Path

import numpy as np

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.world import World, mesh_solid
from whisker_slam.io import maze, meshes, resources
from whisker_slam.io.maps import read_map
from whisker_slam.io.sdf import read_world
from whisker_slam.pipeline.settings import Settings
from whisker_slam.sim.places.floor_plan import floor_plan
from whisker_slam.sim.places.generate import GENERATORS, generate

logger = logging.getLogger(__name__)

_MAP_SUFFIXES = (".yaml", ".yml")
_IMAGE_SUFFIXES = (".pgm", ".png")


def load_world(settings: Settings) -> World:
    """The arena that the settings name."""
    if generated := _generated(settings):
        return generate(*generated)
    path = resources.find("world", settings.sim.world)
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError(path, "is a map's image; give the YAML file that places it")
    if path.suffix.lower() in _MAP_SUFFIXES:
        return _read_floor_plan(path, settings)
    if path.suffix.lower() in maze.SUFFIXES:
        return maze.read_maze(path, settings.sim.maze_cell)
    if path.suffix.lower() in meshes.SUFFIXES:
        mesh = meshes.read_mesh(path, settings.sim.mesh_scale)
        return World(path.stem, (mesh_solid(mesh, np.eye(4)),))
    return read_world(path)


def sdf_file(settings: Settings) -> Path | None:
    """The arena's SDF file, if it has one."""
    if _generated(settings):
        return None
    path = resources.find("world", settings.sim.world)
    others = (*_MAP_SUFFIXES, *_IMAGE_SUFFIXES, *maze.SUFFIXES, *meshes.SUFFIXES)
    return None if path.suffix.lower() in others else path


def _generated(settings: Settings) -> tuple[str, int] | None:
    """The kind and the seed in a name such as `room:7`. A bare kind takes the run's seed."""
    name = settings.sim.world
    kind, colon, number = name.partition(":")
    if kind not in GENERATORS or Path(name).is_file():
        return None
    if colon and not re.fullmatch(r"[0-9]{1,18}", number.strip()):
        raise InputError(name, f"needs a whole number after the colon, as in {kind}:7")
    return kind, int(number) if colon else settings.seed


def _read_floor_plan(path: Path, settings: Settings) -> World:
    grid = read_map(path)
    try:
        world = floor_plan(path.stem, grid, np.array(settings.sim.start))
    except WhiskerSlamError as error:
        raise InputError(path, str(error)) from None
    if world.start:
        logger.warning(
            "%s has no room at its origin, so the robot starts at x=%.2f, y=%.2f; "
            "--set 'sim.start=[x, y, yaw]' chooses another place",
            path.name,
            *world.start[:2],
        )
    return world
