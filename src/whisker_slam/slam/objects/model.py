"""The posterior over sets of objects.

An object is a row (x, y, yaw, kind), made of boxes: four for a table, one for a post or for a
panel of wall. Objects are a Poisson process, less the sets in which a table overlaps a table or a
wall. A whisker stops at one surface, so each shapelet is scored by the object that fits it best, or
else as clutter. An object pays for standing in space that was found free.
"""

import math
from typing import NamedTuple

import numpy as np

from whisker_slam.core.jit import inner_kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.objects import shapelets as sh
from whisker_slam.slam.objects.free_space import CELL
from whisker_slam.slam.objects.settings import ObjectSettings

KIND = 3
TABLE, POST, WALL = 0, 1, 2
# The columns of a kind: its class, a leg's offset from the centre, half the sides of each box,
# its texture, and the log of its prior density over x, y and yaw.
CLASS, OFFSET_X, OFFSET_Y, HALF_X, HALF_Y, TEXTURE, LOG_PRIOR = range(7)
CORNERS = np.array([(-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0), (1.0, 1.0)])
WALL_HALF = 0.03  # m: half a panel's thickness

_PANELS = (0.25, 0.6, 1.2)  # m; a longer wall is several
_REACH = 0.14  # m of whisker over which clutter is spread
_ON_SHAFT = -2.5  # log density of a contact somewhere on the shaft, relative to one at the tip
_WRONG_ANGLE = -2.0  # log share of surface angles that mean nothing
_ANY_ANGLE = 0.7  # log ratio for an angle that only roughly faces the whisker
_RIGHT_TEXTURE, _WRONG_TEXTURE = 0.7, -3.0
_TRESPASS = 12.0  # the most that one leg pays for standing in free space, nats
_UNSEEN_KIND = 0.5  # tables that each kind is credited with beforehand: Jeffreys' prior
_STRIDE = 0.04  # m between the checks along a panel


class Scene(NamedTuple):
    """The evidence round one place."""

    shapelets: Array  # (n, shapelets.COLUMNS)
    peaks: Array  # (n, 2) log ratios to clutter of a perfect distance, and of a perfect angle
    kinds: Array  # (kinds, 7): the tables, then the post, then the panels
    clearance: Array  # (rows, columns) float32, from `FreeSpace.clearance`
    origin: Array  # (2,) of that raster, m
    pose_sigma: float
    texture_sigma: float
    leg_angles: bool


def kind_shares(counts: Array) -> Array:
    """The chance that the next table is of each kind, given (..., kinds) counts of those so far.

    Furniture comes in sets, so the shares have a Dirichlet prior and are not fixed.
    """
    return (counts + _UNSEEN_KIND) / (counts + _UNSEEN_KIND).sum(axis=-1, keepdims=True)


def kinds_of(settings: ObjectSettings, counts: Array | None = None) -> Array:
    """The catalogue as rows. `counts` is how many tables of each kind have been found."""
    tables = settings.tables

    def prior(rate: float, among: int) -> float:
        return math.log(rate / among / math.tau)

    rates = settings.table_rate * kind_shares(np.zeros(len(tables)) if counts is None else counts)
    rows = [
        (TABLE, k.width / 2, k.depth / 2, k.leg / 2, k.leg / 2, k.texture, prior(rate, 1))
        for k, rate in zip(tables, rates, strict=True)
    ]
    half = sum(kind.leg for kind in tables) / len(tables) / 2
    rows.append((POST, 0, 0, half, half, None, prior(settings.post_rate, 1)))
    each = prior(settings.wall_rate, len(_PANELS))
    rows += [(WALL, 0, 0, length / 2, WALL_HALF, None, each) for length in _PANELS]
    return np.array(rows, float)


def scene_of(
    shapelets: Array, clearance: Array, origin: Array, kinds: Array, settings: ObjectSettings
) -> Scene:
    """Gather the evidence for the kernels."""
    sigmas = np.column_stack(
        [np.hypot(shapelets[:, sh.RANGE_SIGMA], settings.pose_sigma), shapelets[:, sh.NORMAL_SIGMA]]
    )
    peaks = np.log(np.array([_REACH / settings.clutter, math.pi]) / (math.sqrt(math.tau) * sigmas))
    sigma = settings.pose_sigma, settings.texture_sigma
    return Scene(shapelets, peaks, kinds, clearance, origin, *sigma, settings.leg_angles)


@inner_kernel
def fold(angle: float, period: float) -> float:
    """The angle nearest to zero that is the same modulo `period`."""
    return angle - period * math.floor(angle / period + 0.5)


@inner_kernel
def _entry(x: float, y: float, dx: float, dy: float, hx: float, hy: float) -> tuple[float, ...]:
    """Where the line through (x, y) along (dx, dy) enters the box with half sides (hx, hy).

    Returns how far on that is, by how much the line misses, and its cosine to the face.
    """
    aside = y * dx - x * dy
    miss = max(abs(aside) - 0.999 * (hx * abs(dy) + hy * abs(dx)), 0.0)
    shift = math.copysign(miss, aside)
    x, y = x + shift * dy, y - shift * dx
    by_x = -(hx + x * math.copysign(1.0, dx)) / (abs(dx) + 1e-9)
    by_y = -(hy + y * math.copysign(1.0, dy)) / (abs(dy) + 1e-9)
    return (by_x, miss, abs(dx)) if by_x > by_y else (by_y, miss, abs(dy))


@inner_kernel
def explain(scene: Scene, thing: Array, fits: Array) -> None:
    """Fill `fits` (n,) with each shapelet's log likelihood over clutter's, or 0 if it is less."""
    rows, kind, sigma = scene.shapelets, scene.kinds[int(thing[KIND])], scene.pose_sigma
    c, s, wall = math.cos(thing[2]), math.sin(thing[2]), kind[CLASS] == WALL
    ox, oy, hx, hy = kind[OFFSET_X], kind[OFFSET_Y], kind[HALF_X], kind[HALF_Y]
    for i in range(len(rows)):
        fits[i] = 0.0
        east, north = rows[i, sh.X] - thing[0], rows[i, sh.Y] - thing[1]
        slack = 0.0 if wall else rows[i, sh.SLACK]
        margin = 4 * (sigma + rows[i, sh.RANGE_SIGMA]) + slack
        y = c * north - s * east
        y -= math.copysign(oy, y)
        if abs(y) > hy + margin:
            continue
        x = c * east + s * north
        x -= math.copysign(ox, x)
        if abs(x) > hx + margin:
            continue
        dx, dy = c * rows[i, sh.DX] + s * rows[i, sh.DY], c * rows[i, sh.DY] - s * rows[i, sh.DX]
        on, miss, cosine = _entry(x, y, dx, dy, hx, hy)
        precision = 0.5 / (rows[i, sh.RANGE_SIGMA] ** 2 + (sigma / max(cosine, 0.4)) ** 2)
        fit = -precision * on**2
        if slack > 0 and on < 0:
            fit = max(fit, _ON_SHAFT - precision * min(on + slack, 0.0) ** 2)
        fit += scene.peaks[i, 0] - 0.5 * (miss / sigma) ** 2
        if not (wall or scene.leg_angles or math.isnan(rows[i, sh.NORMAL])):
            fit += _ANY_ANGLE
        elif not math.isnan(rows[i, sh.NORMAL]):
            off = rows[i, sh.NORMAL] - thing[2] - math.pi / 2
            off = fold(off, math.pi if wall else math.pi / 2) / rows[i, sh.NORMAL_SIGMA]
            fit += max(scene.peaks[i, 1] - 0.5 * off**2, _WRONG_ANGLE)
        off = (rows[i, sh.TEXTURE] - kind[TEXTURE]) / scene.texture_sigma
        if not math.isnan(off):
            fit += max(_RIGHT_TEXTURE - 0.5 * off**2, _WRONG_TEXTURE)
        fits[i] = max(fit, 0.0)


@inner_kernel
def _trespass(scene: Scene, x: float, y: float, half: float) -> float:
    """What a disc of radius `half` pays for the free space that it covers, nats."""
    column, row = (x - scene.origin[0]) / CELL, (y - scene.origin[1]) / CELL
    if not (0 <= row < scene.clearance.shape[0] and 0 <= column < scene.clearance.shape[1]):
        return 0.0
    depth = max(half - CELL / 2 - scene.clearance[int(row), int(column)], 0.0)
    return min(0.5 * (depth / scene.pose_sigma) ** 2, _TRESPASS)


@inner_kernel
def standing(scene: Scene, thing: Array) -> float:
    """The object's log prior density, less what it pays for standing in free space."""
    kind, c, s = scene.kinds[int(thing[KIND])], math.cos(thing[2]), math.sin(thing[2])
    total, half = kind[LOG_PRIOR], kind[HALF_Y]
    if kind[CLASS] == TABLE:
        for leg in range(4):
            x, y = CORNERS[leg, 0] * kind[OFFSET_X], CORNERS[leg, 1] * kind[OFFSET_Y]
            total -= _trespass(scene, thing[0] + c * x - s * y, thing[1] + s * x + c * y, half)
        return total
    strides = int((kind[HALF_X] - half) / _STRIDE)
    for k in range(-strides, strides + 1):
        total -= _trespass(scene, thing[0] + c * k * _STRIDE, thing[1] + s * k * _STRIDE, half)
    return total


@inner_kernel
def boxes_overlap(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    """Whether two rectangles meet. Each is (x, y, yaw, half its length, half its breadth)."""
    east, north = b[0] - a[0], b[1] - a[1]
    if east**2 + north**2 > (a[3] + a[4] + b[3] + b[4]) ** 2:
        return False
    along, across = abs(math.cos(a[2] - b[2])), abs(math.sin(a[2] - b[2]))
    for p, q in ((a, b), (b, a)):
        c, s = math.cos(p[2]), math.sin(p[2])
        if abs(c * east + s * north) > p[3] + along * q[3] + across * q[4]:
            return False
        if abs(c * north - s * east) > p[4] + across * q[3] + along * q[4]:
            return False
    return True


@inner_kernel
def clashes(kinds: Array, a: Array, b: Array) -> bool:
    """Whether the two objects cannot both exist."""
    p, q = kinds[int(a[KIND])], kinds[int(b[KIND])]
    if p[CLASS] == POST or q[CLASS] == POST or (p[CLASS] == WALL and q[CLASS] == WALL):
        return False
    return boxes_overlap(
        (a[0], a[1], a[2], p[OFFSET_X] + p[HALF_X], p[OFFSET_Y] + p[HALF_Y]),
        (b[0], b[1], b[2], q[OFFSET_X] + q[HALF_X], q[OFFSET_Y] + q[HALF_Y]),
    )
