"""The base's way for the next half metre, round the hits, as a Bug algorithm finds it."""

import math

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array

STEP = 0.3  # clearances between the points of a local path
_LOOKAHEAD = 0.65  # clearances for which a direction must be free
_PUSH = 1.5  # how steeply the path leaves a hit that it is already too near
_MOST_PUSH = 0.6  # rad
_SHRINK = 0.93  # of the clearance, each time that no direction is free
_CURL = 0.07  # rad in a step, toward a surface that may go on
_LOYALTY = 0.6  # rad of extra turning that is borne so as to pass an obstacle on the same side


@inner_kernel
def _wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


@inner_kernel
def _blocked(x: float, y: float, hits: Array, margin: float, sectors: Array) -> None:
    """Fill in each hit's bearing, and the half-angle about it that is blocked."""
    ahead = _LOOKAHEAD * margin
    for k in range(len(hits)):
        dx, dy = hits[k, 0] - x, hits[k, 1] - y
        distance, clearance = math.hypot(dx, dy), margin + hits[k, 2]
        if distance >= clearance + ahead:
            sectors[k, 1] = -1.0
            continue
        if distance**2 >= clearance**2 + ahead**2:
            half = math.acos((distance**2 + ahead**2 - clearance**2) / (2 * distance * ahead))
        elif distance > clearance:
            half = math.asin(clearance / distance)
        else:
            half = math.pi / 2 + min(_PUSH * (clearance - distance) / ahead, _MOST_PUSH)
        sectors[k, 0], sectors[k, 1] = math.atan2(dy, dx), half


@inner_kernel
def _first_free(sectors: Array, start: float, side: float) -> tuple[float, int]:
    """The turn from `start`, away from `side`, to a free direction; and the last hit in the way."""
    turn, last, moved = 0.0, -1, True
    while moved and turn < math.tau:
        moved = False
        for k in range(len(sectors)):
            if sectors[k, 1] > 0:
                past = _wrapped(side * (sectors[k, 0] - start) + turn)
                if abs(past) < sectors[k, 1]:
                    turn, last, moved = turn + sectors[k, 1] - past + 1e-6, k, True
    return turn, last


@kernel
def local_path(
    hits: Array,
    targets: Array,
    side: float,
    keep_side: bool,
    follow: bool,
    clearance: float,
    frontier: float,
) -> tuple[Array, Array, Array]:
    """Step from the origin toward each of `targets` (n, 2) in turn, `clearance` from the `hits`.

    Hits are passed on `side`, +1 for the left, or unless `keep_side` on whichever is easier. With
    `follow`, each target after the first is the hit last passed, so the path follows a surface.
    It turns round a surface's last hit only if that is behind x = `frontier`; one further ahead
    is merely the last felt so far.
    Returns the (n + 1, 2) points; and for each step the hit passed, or -1, and the side it is on.
    """
    path, sectors = np.zeros((len(targets) + 1, 2)), np.empty((len(hits), 2))
    passed, sides = np.empty(len(targets), np.int64), np.empty(len(targets))
    goal_x, goal_y, heading = targets[0, 0], targets[0, 1], 0.0
    for k in range(len(targets)):
        x, y, radius = path[k, 0], path[k, 1], clearance
        if not follow:
            goal_x, goal_y = targets[k, 0], targets[k, 1]
        start = math.atan2(goal_y - y, goal_x - x)
        if k and follow and goal_x > frontier:
            start = heading + side * min(side * _wrapped(start - heading), _CURL)
        turn, last = math.tau, -1
        while turn >= math.tau and radius > 0.01 * clearance:
            _blocked(x, y, hits, radius, sectors)
            turn, last = _first_free(sectors, start, side)
            if last >= 0 and not keep_side:
                other, other_last = _first_free(sectors, start, -side)
                if other + _LOYALTY < turn:
                    turn, last, side = other, other_last, -side
            radius *= _SHRINK
        if last >= 0:
            goal_x, goal_y, keep_side = hits[last, 0], hits[last, 1], True
        heading = start - side * turn
        path[k + 1, 0] = x + STEP * clearance * math.cos(heading)
        path[k + 1, 1] = y + STEP * clearance * math.sin(heading)
        passed[k], sides[k] = last, side
    return path, passed, sides
