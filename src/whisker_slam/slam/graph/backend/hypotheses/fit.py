"""How well submaps at given poses fit odometry and one another, and the step that improves it.

The unknowns are each submap's map-frame twist, the newest first, and then odometry's bias. That
order keeps the factor sparse. Lengths are in scales, and costs are negative log probabilities.
"""

import math
from typing import NamedTuple

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.graph.backend.hypotheses.submaps import (
    FIRMNESS,
    NORMAL_SIGMA,
    SPACING,
    WEIGHT,
    Model,
)

_MATCH_GAIN = 2.5  # of a surfel that lies on an older one
_CONFLICT_COST = 4.0  # of one in swept space
# A thin leg slips between whiskers, so sweeps are set against the submaps that felt it, each of
# which counts for this many; and against this many more, in case it is the sweep that is misplaced.
_SUPPORT_WORTH, _SWEEP_DOUBT = 3.0, 0.25
_SUPPORT_GATE = 8.0  # chi-square at which a surfel no longer supports another
_ACROSS, ANGLE = 0.25, 0.25  # standard deviations between two surfels of one wall
_GATE = 16.0  # chi-square, beyond which they are not matched
_MATCH_WIDTH = 6.0  # chi-square at which a match has a quarter of its weight
# A link's error is Gaussian up to this chi-square, and falls off like Student's t beyond.
_ORDINARY_LINK, _LINK_TAIL = 6.0, 4.0
_LONGEST_SLIP, _BREAK_COST = 8.0, 50.0  # sigmas beyond which it is ever more like a kidnapping
_HELD = 1e8  # information in the newest submap's pose, which is the gauge


class Overlaps(NamedTuple):
    """What each surfel meets in the other submaps."""

    placed: Array  # (m, 4) its position and its normal in the map frame
    owners: Array  # (m,) its submap
    partners: Array  # (m,) the older surfel that it fits best
    misfits: Array  # (m,) the chi-square of that, or `_GATE`
    sweeps: Array  # (m,) how many other submaps swept its place
    support: Array  # (m,) and how many felt it


@inner_kernel
def _meet(model: Model, j: int, frame: Array, a: int, met: Overlaps) -> None:
    """Look surfel `a` up in submap `j`. `frame` is its (x, y), and its cosine and sine in cells."""
    placed, side = met.placed, model.swept.shape[1]
    dx, dy = placed[a, 0] - frame[0], placed[a, 1] - frame[1]
    u, v = frame[2] * dx + frame[3] * dy + side / 2, frame[2] * dy - frame[3] * dx + side / 2
    if not (0 <= u < side and 0 <= v < side):
        return
    met.sweeps[a] += model.swept[j, int(v), int(u)]
    b = model.nearest[j, int(v), int(u)]
    if b >= 0:
        dx, dy = placed[a, 0] - placed[b, 0], placed[a, 1] - placed[b, 1]
        nx, ny = placed[b, 2], placed[b, 3]
        beyond = max(abs(dx * ny - dy * nx) - SPACING / 2, 0.0)
        square = ((dx * nx + dy * ny) ** 2 + beyond**2) / _ACROSS**2
        square += (2 - 2 * (placed[a, 2] * nx + placed[a, 3] * ny)) / angle_variance(model, a, b)
        met.support[a] += model.surfels[b, WEIGHT] * max(1 - square / _SUPPORT_GATE, 0.0)
        if b < a and square < met.misfits[a]:
            met.misfits[a], met.partners[a] = square, b


@inner_kernel
def angle_variance(model: Model, a: int, b: int) -> float:
    """Of the angle between two surfels of one wall."""
    return ANGLE**2 + model.surfels[a, NORMAL_SIGMA] ** 2 + model.surfels[b, NORMAL_SIGMA] ** 2


@kernel
def overlaps(model: Model, poses: Array) -> Overlaps:
    """Match the surfels of the submaps that have (n, 3) poses."""
    count, total = len(poses), model.starts[len(poses)]
    placed, owners = np.empty((total, 4)), np.empty(total, np.int64)
    frames, surfels = np.empty((count, 4)), model.surfels
    for i in range(count):
        c, s, k = math.cos(poses[i, 2]), math.sin(poses[i, 2]), model.per_scale[i]
        frames[i, 0], frames[i, 1] = poses[i, 0], poses[i, 1]
        frames[i, 2], frames[i, 3] = c * k, s * k
        for a in range(model.starts[i], model.starts[i + 1]):
            x, y, nx, ny = surfels[a, 0], surfels[a, 1], surfels[a, 2], surfels[a, 3]
            placed[a, 0], placed[a, 1] = poses[i, 0] + c * x - s * y, poses[i, 1] + s * x + c * y
            placed[a, 2], placed[a, 3], owners[a] = c * nx - s * ny, s * nx + c * ny, i
    partners, misfits = np.zeros(total, np.int64), np.full(total, _GATE)
    met = Overlaps(placed, owners, partners, misfits, np.zeros(total), np.zeros(total))
    for j in range(count):
        frame = frames[j]
        for i in range(count):
            apart = (poses[i, 0] - poses[j, 0]) ** 2 + (poses[i, 1] - poses[j, 1]) ** 2
            if i != j and apart < (model.radii[j, 0] + model.radii[i, 1]) ** 2:
                for a in range(model.starts[i], model.starts[i + 1]):
                    _meet(model, j, frame, a, met)
    return met


@inner_kernel
def _link_error(model: Model, poses: Array, bias: Array, k: int, error: Array) -> float:
    """Fill in the (3,) whitened error of the link to submap `k`. Returns its square."""
    c, s = math.cos(poses[k - 1, 2]), math.sin(poses[k - 1, 2])
    dx, dy = poses[k, 0] - poses[k - 1, 0], poses[k, 1] - poses[k - 1, 1]
    x, y = c * dx + s * dy - model.motions[k, 0], c * dy - s * dx - model.motions[k, 1]
    turn = (poses[k, 2] - poses[k - 1, 2] - model.motions[k, 2] + math.pi) % math.tau - math.pi
    slopes, whitening = model.by_bias[k], model.whitening[k]
    for j in range(len(bias)):
        x -= slopes[0, j] * bias[j]
        y -= slopes[1, j] * bias[j]
        turn -= slopes[2, j] * bias[j]
    for i in range(3):
        error[i] = whitening[i, 0] * x + whitening[i, 1] * y + whitening[i, 2] * turn
    return error[0] ** 2 + error[1] ** 2 + error[2] ** 2


@kernel
def cost(model: Model, poses: Array, bias: Array) -> float:
    """Of odometry's errors and of walls in swept space, less the gain from walls that coincide."""
    met, error, total, knee = overlaps(model, poses), np.empty(3), 0.0, _ORDINARY_LINK + _LINK_TAIL
    for value in bias:
        total += value**2 / 2
    for k in range(1, len(poses)):
        square = _link_error(model, poses, bias, k, error)
        own = min(square, _ORDINARY_LINK) + knee * math.log(max(square + _LINK_TAIL, knee) / knee)
        total += min(own / 2 + max(math.sqrt(square) - _LONGEST_SLIP, 0.0), _BREAK_COST)
    for a in range(len(met.owners)):
        swept = met.sweeps[a] / (met.sweeps[a] + _SUPPORT_WORTH * met.support[a] + _SWEEP_DOUBT)
        conflict = _CONFLICT_COST * swept * model.surfels[a, FIRMNESS]
        total += model.surfels[a, WEIGHT] * (conflict - _MATCH_GAIN * math.exp(-met.misfits[a] / 2))
    return total


@inner_kernel
def _add(system: Array, columns: Array, slopes: Array, count: int, error: float) -> None:
    """Add a row of `count` slopes to the normal equations, whose last row is the gradient."""
    for i in range(count):
        system[-1, columns[i]] += slopes[i] * error
        for j in range(count):
            system[columns[i], columns[j]] += slopes[i] * slopes[j]


@inner_kernel
def _between(columns: Array, slopes: Array, ahead: int, behind: int) -> None:
    """Complete a row whose first three slopes act on the difference of two submaps' twists."""
    for j in range(3):
        columns[j], columns[3 + j], slopes[3 + j] = 3 * ahead + j, 3 * behind + j, -slopes[j]


@kernel
def normal_equations(model: Model, poses: Array, bias: Array, met: Overlaps, matched: int) -> Array:
    """The (u + 1, u) matrix and gradient, with the matches of the first `matched` surfels."""
    newest, size, knee = len(poses) - 1, 3 * len(poses) + len(bias), _ORDINARY_LINK + _LINK_TAIL
    system, error, placed = np.zeros((size + 1, size)), np.empty(3), met.placed
    columns, slopes = np.empty(6 + len(bias), np.int64), np.empty(6 + len(bias))
    for j in range(len(bias)):
        at = columns[6 + j] = 3 * len(poses) + j
        system[at, at], system[-1, at] = 1.0, bias[j]
    for j in range(3):
        system[j, j] = _HELD
    for k in range(1, len(poses)):
        c, s = math.cos(poses[k - 1, 2]), math.sin(poses[k - 1, 2])
        weight = math.sqrt(knee / max(_link_error(model, poses, bias, k, error) + _LINK_TAIL, knee))
        for i in range(3):
            row, by = model.whitening[k, i], model.by_bias[k]
            x, y, turn = weight * row[0], weight * row[1], weight * row[2]
            slopes[0], slopes[1] = x * c - y * s, x * s + y * c
            slopes[2] = poses[k, 0] * slopes[1] - poses[k, 1] * slopes[0] + turn
            _between(columns, slopes, newest - k, newest - k + 1)
            for j in range(len(bias)):
                slopes[6 + j] = -x * by[0, j] - y * by[1, j] - turn * by[2, j]
            _add(system, columns, slopes, len(slopes), weight * error[i])
    for a in range(matched):
        b = met.partners[a]
        if met.misfits[a] == _GATE:
            continue
        weight = math.sqrt(model.surfels[a, WEIGHT] * model.surfels[b, WEIGHT])
        weight /= 1 + met.misfits[a] / _MATCH_WIDTH
        nx, ny = placed[a, 2] + placed[b, 2], placed[a, 3] + placed[b, 3]
        norm = weight / _ACROSS / math.sqrt(nx * nx + ny * ny + 1e-9)
        dx, dy = placed[a, 0] - placed[b, 0], placed[a, 1] - placed[b, 1]
        slopes[0], slopes[1] = nx * norm, ny * norm
        slopes[2] = (placed[b, 0] + dx / 2) * slopes[1] - (placed[b, 1] + dy / 2) * slopes[0]
        _between(columns, slopes, newest - met.owners[a], newest - met.owners[b])
        _add(system, columns, slopes, 6, slopes[0] * dx + slopes[1] * dy)
        slopes[0], slopes[1], slopes[2] = 0.0, 0.0, weight / math.sqrt(angle_variance(model, a, b))
        _between(columns, slopes, newest - met.owners[a], newest - met.owners[b])
        sine = placed[b, 2] * placed[a, 3] - placed[b, 3] * placed[a, 2]
        _add(system, columns, slopes, 6, slopes[2] * sine)
    return system
