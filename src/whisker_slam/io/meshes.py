"""Reads STL and OBJ meshes, and refuses those that do not bound a solid."""

import io
import logging
import re
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from whisker_slam.core.errors import InputError
from whisker_slam.core.mesh import Mesh
from whisker_slam.core.poses import Array
from whisker_slam.io.files import read_text

SUFFIXES = (".stl", ".obj")
MAX_BYTES = 50_000_000
MAX_TRIANGLES = 200_000
SMALLEST, LARGEST = 0.005, 10.0  # m along the longest side
_MAX_OPEN = 0.02  # share of the surface that holes may have, as scans often do
_WELD = 1e-6  # corners closer than this share of the mesh's size are one
_STL_HEADER, _STL_TRIANGLE = 84, 50  # bytes

logging.getLogger("trimesh").addHandler(logging.NullHandler())


def read_mesh(path: Path, scale: float | Array = 1.0) -> Mesh:
    """The mesh in a file, times `scale`, which is one number or one for each axis."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(path, "is not an STL or OBJ mesh; export it as one")
    factors = np.broadcast_to(np.asarray(scale, float), 3)
    triangles = _read_triangles(path) * factors
    if len(triangles) > MAX_TRIANGLES:
        cause = f"has {len(triangles):,} triangles, and the limit is {MAX_TRIANGLES:,}"
        raise InputError(path, f"{cause}; decimate it")
    if not np.isfinite(triangles).all():
        raise InputError(path, "has a vertex that is not a finite number")
    size = float(np.ptp(triangles, axis=(0, 1)).max())
    if not SMALLEST <= size <= LARGEST:
        cause = f"is {size:.3g} m long, and {SMALLEST:g} to {LARGEST:g} m is allowed"
        raise InputError(path, f"{cause}; if it is in millimetres, scale it by 0.001")
    mesh = Mesh(triangles)
    _check_closed(path, mesh, size)
    if abs(mesh.volume) < _WELD * size**3:
        raise InputError(path, "encloses no volume; give its surfaces a thickness")
    outward = triangles if mesh.volume > 0 else triangles[:, ::-1]
    return Mesh(np.ascontiguousarray(outward), path.resolve(), tuple(factors.tolist()))


def _read_triangles(path: Path) -> Array:
    import trimesh

    kind, content = path.suffix.lower()[1:], _content(path)
    try:
        loaded = trimesh.load_mesh(io.BytesIO(content), kind, process=False, skip_materials=True)
        triangles = np.array(loaded.triangles, float).reshape(-1, 3, 3)
    except IndexError:
        raise InputError(path, "has a face that names a vertex which is not there") from None
    except Exception:  # Its parsers let through whatever a damaged file makes NumPy raise.
        cause = "a line is cut off, or holds something other than numbers with decimal points"
        raise InputError(path, f"is a damaged {kind.upper()} file: {cause}") from None
    if not len(triangles):
        raise InputError(path, f"holds no triangles, or is not an {kind.upper()} file")
    return triangles


def _content(path: Path) -> bytes:
    """A binary STL file as it is, or text as plain ASCII lines with only the geometry in them."""
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(path, f"is larger than the limit of {MAX_BYTES:,} bytes; decimate it")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    stl = path.suffix.lower() == ".stl"
    stated = int.from_bytes(content[_STL_HEADER - 4 : _STL_HEADER], "little")
    needed = _STL_HEADER + _STL_TRIANGLE * stated
    if stl and stated and needed <= size < needed + _STL_TRIANGLE:
        return content[:needed]
    text = read_text(path, MAX_BYTES).replace("\\\n", " ").lower()
    if stl and "vertex" not in text and size >= _STL_HEADER and b"\0" in content:
        cause = f"its header promises {stated:,} triangles, or {needed:,} bytes, not {size:,}"
        raise InputError(path, f"is cut off or damaged: {cause}")
    if stl and "vertex" in text and "endsolid" not in text:
        raise InputError(path, "is cut off: it has no 'endsolid'")
    lines = [" ".join(line.partition("#")[0].split()) for line in text.splitlines()]
    kept = [line for line in lines if re.match(r"facet |vertex " if stl else r"[vf] ", line)]
    if any("," in line for line in kept):
        raise InputError(path, "has commas in its numbers; save it with decimal points")
    kept = ["solid", *kept, "endsolid"] if stl else [re.sub(r"/\S*", "", line) for line in kept]
    return "\n".join([*kept, ""]).encode("ascii", "replace")


def _check_closed(path: Path, mesh: Mesh, size: float) -> None:
    """On a closed surface, each edge is run along as often one way as the other."""
    corners = mesh.triangles.reshape(-1, 3)
    keys = np.rint((corners - mesh.bounds[0]) / (_WELD * size)).astype(np.int64)
    _, first, index = np.unique(keys @ (1, 2**21, 2**42), return_index=True, return_inverse=True)
    faces, count = index.reshape(-1, 3), len(first)
    start, end = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    runs = coo_array((np.ones(len(start)), (start, end)), (count, count)).tocsr()
    unmatched = (runs - runs.T).tocoo()
    rim = unmatched.data > 0
    if not rim.any():
        return
    a, b = unmatched.row[rim], unmatched.col[rim]
    _, loop = connected_components(unmatched, directed=False)
    places = corners[first]
    middles = np.column_stack([np.bincount(loop, v) / np.bincount(loop) for v in places.T])[loop]
    fans = np.cross(places[a] - middles[a], places[b] - middles[a])
    share = np.linalg.norm(fans, axis=1).sum() / 2 / max(mesh.area, 1e-300)
    if share > _MAX_OPEN and (unmatched.data[rim] % 2 == 0).all():
        raise InputError(path, "has faces that point inward and outward; recalculate its normals")
    if share > _MAX_OPEN:
        cause = f"its holes come to {share:.0%} of its surface, and the limit is {_MAX_OPEN:.0%}"
        raise InputError(path, f"is not closed: {cause}; fill them")
