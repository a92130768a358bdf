"""One whisk as points in the body frame, worked out once and then used by every particle."""

import math
from typing import NamedTuple

import numpy as np

from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import bases, ends
from whisker_slam.slam.grid.settings import GridSettings

_PROBES = 48  # free points that particles are weighed on
_EDGE_STRENGTH = 0.8  # of a blob's peak, shared by the contacts of one whisk


class Evidence(NamedTuple):
    """Each array is (n, 3): x and y in metres, and a weight."""

    blobs: Array  # each leaves one blob
    hits: Array  # points on surfaces, weighed by their exponents
    probes: Array  # free points, weighed by their exponents
    free: Array  # about one to a cell; the weight is added to the cell's passes
    edges: Array  # the weight is added to the cell's hits
    reach: float  # of the furthest point, m
    span: float  # between the points furthest apart, at most, m


@kernel
def _sweep(lines: Array, body_radius: float, cell: float, margin: float) -> Array:
    """Points, one to a cell, under the body and along `lines` (n, 5): base, end and hit."""
    low_x = low_y = -body_radius
    high_x = high_y = body_radius
    for line in lines:
        low_x, high_x = min(low_x, line[0], line[2]), max(high_x, line[0], line[2])
        low_y, high_y = min(low_y, line[1], line[3]), max(high_y, line[1], line[3])
    rows, columns = int((high_y - low_y) / cell) + 2, int((high_x - low_x) / cell) + 2
    seen = np.zeros((rows, columns), np.uint8)
    points = np.empty((rows * columns, 3))
    count = 0
    for line in lines:
        length = math.hypot(line[2] - line[0], line[3] - line[1]) + 1e-12
        reach = length - margin * line[4]
        while reach >= 0:
            x = line[0] + (line[2] - line[0]) * reach / length
            y = line[1] + (line[3] - line[1]) * reach / length
            row, column = int((y - low_y) / cell), int((x - low_x) / cell)
            if not seen[row, column]:
                seen[row, column] = 1
                points[count, 0], points[count, 1], points[count, 2] = x, y, 1.0
                count += 1
            reach -= cell
    span = int(body_radius / cell)
    for i in range(-span, span + 1):
        for j in range(-span, span + 1):
            if 0 < math.hypot(i, j) + 0.5 < body_radius / cell:
                points[count, 0], points[count, 1], points[count, 2] = j * cell, i * cell, 1.0
                count += 1 - seen[int((i * cell - low_y) / cell), int((j * cell - low_x) / cell)]
    return points[:count]


@kernel
def _clear_of(others: Array, points: Array, gap: float) -> Array:
    """A mask of the points that are more than `gap` from all the others."""
    clear = np.ones(len(points), np.bool_)
    for k in range(len(points)):
        for j in range(len(others)):
            if (points[k, 0] - others[j, 0]) ** 2 + (points[k, 1] - others[j, 1]) ** 2 <= gap**2:
                clear[k] = False
    return clear


@kernel
def _extent(points: Array) -> tuple[float, float]:
    """The furthest point's distance, and the diagonal of the box round them and the origin."""
    far = low_x = low_y = high_x = high_y = 0.0
    for k in range(len(points)):
        x, y = points[k, 0], points[k, 1]
        far = max(far, x * x + y * y)
        low_x, high_x, low_y, high_y = min(low_x, x), max(high_x, x), min(low_y, y), max(high_y, y)
    return math.sqrt(far), math.hypot(high_x - low_x, high_y - low_y)


def _edge(contact: Array, settings: GridSettings, strength: float) -> Array:
    """Equation 4 of Fox et al. (2012): a bow tie along the surface, fading with distance."""
    stated = float(contact["normal_sigma"])
    sigma = min(stated, settings.edge_angle) if stated > 0 else settings.edge_angle
    step, reach = settings.resolution / math.sqrt(2), 2 * settings.edge_length
    along = np.arange(-reach, reach, step)[:, None]
    across = np.arange(-int(reach * sigma / step) - 1, int(reach * sigma / step) + 2) * step
    # Within a blob's width of the line, the angle from it counts as none.
    angle = np.arctan2(np.abs(across), np.abs(along) + settings.blob_sigma / sigma)
    exponent = (along**2 + across**2) / settings.edge_length**2 + (angle / sigma) ** 2
    i, j = np.nonzero(exponent < 4)
    frame = np.array([contact["end_x"], contact["end_y"], contact["normal"]])
    points = to_parent(frame, np.column_stack([across[j], along[i, 0]]))
    return np.column_stack([points, strength / 2 * np.exp(-exponent[i, j] / 2)])


def gather(contacts: Array, settings: GridSettings, body_radius: float, edges: bool) -> Evidence:
    """The evidence in one whisk's rows. With `edges`, hits that have a normal leave an edge."""
    hit = contacts["hit"] > 0
    lines = np.column_stack([bases(contacts), ends(contacts), hit])
    margin = 2 * settings.blob_sigma + settings.resolution / 2
    free = _sweep(lines, body_radius, settings.resolution, margin)
    oriented = contacts[hit & np.isfinite(contacts["normal"])] if edges else contacts[:0]
    blobs = hits = np.ascontiguousarray(lines[hit, 2:])
    if settings.rules == "papers":
        probes = _shaft_points(lines, settings.line_points)
    else:
        hits, probes = _tempered(blobs, oriented, free, settings)
    ties = [
        np.empty((0, 3)),
        *(_edge(contact, settings, _EDGE_STRENGTH / len(oriented)) for contact in oriented),
    ]
    reach, span = _extent(np.concatenate([hits, free, *ties]))
    return Evidence(blobs, hits, probes, free, np.concatenate(ties), reach, span)


def _shaft_points(lines: Array, count: int) -> Array:
    """Equation 2 of Fox et al. (2012): evenly spaced free points, short of any contact."""
    shares = np.arange(1, count + 1)[:, None, None] / count
    points = lines[:, :2] + shares * (lines[:, 2:4] - lines[:, :2])
    points = np.concatenate([points[:-1].reshape(-1, 2), points[-1, lines[:, 4] == 0]])
    return np.column_stack([points, np.ones(len(points))])


def _tempered(
    blobs: Array, oriented: Array, free: Array, settings: GridSettings
) -> tuple[Array, Array]:
    """The hits and the probes, with exponents that allow for neighbours saying much the same."""
    hits = blobs
    if len(oriented):  # A surface's angle says where its neighbouring points are, too.
        frames = np.column_stack([ends(oriented), oriented["normal"]])
        beside = np.array([[[0, -0.5]], [[0, 0.5]]]) * settings.edge_length
        extra = to_parent(frames, beside).reshape(-1, 2)
        hits = np.concatenate([hits, np.column_stack([extra, np.ones(len(extra))])])
    hits[:, 2] = settings.contact_weight * min(1, settings.independent_contacts / max(len(hits), 1))
    probes = free[:: len(free) // _PROBES + 1].copy()
    probes[:, 2] = settings.free_weight * settings.independent_contacts * 12 / max(len(probes), 12)
    # Beside a contact, a mapped surface's blur would push the particles off it.
    return hits, probes[_clear_of(blobs, probes, 4 * settings.blob_sigma)]
