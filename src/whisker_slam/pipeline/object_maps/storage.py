"""An object map's run folder, and libraries of such folders and of meshes."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import unit
from whisker_slam.io import meshes, resources
from whisker_slam.io.archive import read_archive, write_archive
from whisker_slam.io.files import write_text
from whisker_slam.io.paths import write_tum
from whisker_slam.io.ply import write_ply
from whisker_slam.pipeline.config import to_yaml
from whisker_slam.pipeline.object_maps.verdict import figures_of
from whisker_slam.pipeline.settings import Settings
from whisker_slam.sim.distance_field import FINEST, distance_field
from whisker_slam.slam.object_map.estimator import ObjectMapper
from whisker_slam.slam.object_map.model import FEWEST_POINTS, ObjectModel

STATE, CLOUD = "state.npz", "cloud.ply"
BUILT_IN = "built-in"  # the library of the objects that come with the package
MAX_OBJECTS = 200
_FORMAT, _VERSION = "whisker_slam object map", 1
_SPACING, _MOST_SAMPLES = 0.0025, 100_000  # m between the points on a mesh; their number
_LOOKS = 4  # directions in which a point on a mesh may be open to the outside
_LOOK_STEPS = 24


def save_map(folder: Path, mapper: ObjectMapper, settings: Settings) -> dict[str, Any]:
    """Write the paths, the cloud, the state, the settings and the figures, and return those."""
    model = mapper.model()
    figures = figures_of(mapper, model)
    write_text(folder / "metrics.json", json.dumps(figures, indent=2) + "\n")
    write_archive(folder / STATE, _FORMAT, _VERSION, model.arrays())
    write_ply(folder / CLOUD, model.points, model.normals)
    write_tum(folder / "trajectory.tum", mapper.path())
    write_tum(folder / "trajectory_online.tum", mapper.online_path())
    write_text(folder / "config.yaml", to_yaml(settings))
    return figures


def is_object_map(path: Path) -> bool:
    """Whether this is an object map's run folder."""
    try:
        with zipfile.ZipFile(path / STATE) as archive:
            return "feature_of.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_map(path: Path) -> ObjectModel:
    """From a run folder, or from its state."""
    path = path / STATE if path.is_dir() else path
    arrays = read_archive(path, _FORMAT, _VERSION)
    try:
        return ObjectModel.from_arrays(arrays)
    except WhiskerSlamError as error:
        raise InputError(path, str(error)) from None


def outer_surface(mesh: Mesh) -> tuple[Array, Array]:
    """Points and normals (n, 3), but none that are inside another part or in a closed hollow."""
    field = distance_field(mesh, float(np.clip(mesh.thickness / 4, FINEST, _SPACING)))
    points, normals = mesh.sample(min(int(mesh.area / _SPACING**2) + 1, _MOST_SAMPLES))
    open_, rng = np.zeros(len(points), bool), np.random.default_rng(0)
    for look in range(_LOOKS):
        index = np.flatnonzero(~open_)
        rays = unit(normals[index] + bool(look) * unit(rng.standard_normal((len(index), 3))))
        places, clear = points[index] + field.cell * normals[index], np.ones(len(index), bool)
        for step in range(_LOOK_STEPS):  # Each step is as long as the surface is far, or longer.
            gaps = field.at(places)
            clear &= gaps > 0
            places += rays * np.maximum(gaps, field.cell * (1 + step / 4))[:, None]
        open_[index[clear]] = True
    return points[open_], normals[open_]


def load_library(named: str | Path, mesh_scale: float = 1.0) -> dict[str, ObjectModel]:
    """The run folders, states and meshes in a folder, each by its name. One alone will do too."""
    folder = Path(named).expanduser()
    if str(named) == BUILT_IN and not folder.exists():
        folder = resources.find("object", resources.names("object")[0]).parent
    if not folder.exists():
        raise InputError(folder, "does not exist")
    alone = not folder.is_dir() or (folder / STATE).exists()
    entries = [folder] if alone else [e for e in sorted(folder.iterdir()) if _is_object(e)]
    # The node's `latest` is a link to a run that is there under its own name.
    entries = [e for e in entries if alone or not e.is_symlink() or e.resolve() not in entries]
    if not 0 < len(entries) <= MAX_OBJECTS:
        kinds = "run folders of 'map --method object-map', or STL or OBJ meshes"
        raise InputError(
            folder, f"holds {len(entries)} objects; it needs 1 to {MAX_OBJECTS} {kinds}"
        )
    library: dict[str, ObjectModel] = {}
    for entry in entries:
        name = (
            (entry if entry.name.strip(".") else entry.resolve()).name
            if entry.is_dir()
            else entry.stem
        )
        if name in library:
            raise InputError(folder, f"holds two objects named '{name}'; rename or remove one")
        if entry.suffix.lower() in meshes.SUFFIXES and not entry.is_dir():
            library[name] = ObjectModel(*outer_surface(meshes.read_mesh(entry, mesh_scale)))
        else:
            library[name] = load_map(entry)
        if (count := len(library[name].points)) < FEWEST_POINTS:
            raise InputError(
                entry, f"has only {count} points of surface; {FEWEST_POINTS} are needed"
            )
    return library


def _is_object(entry: Path) -> bool:
    if entry.name.startswith("."):
        return False
    if entry.is_dir():
        return (entry / STATE).exists()
    return entry.suffix.lower() in (*meshes.SUFFIXES, ".npz")
