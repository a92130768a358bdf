"""Randomly generated arenas: a wall round the origin, with a few objects inside."""

from typing import Literal

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.world import Solid, World, upright

_HEIGHT, _THICKNESS = 0.6, 0.1
_START_CLEARANCE = 0.7  # m round the origin, where the robot starts with its neck out
_WALL_CLEARANCE = 0.55  # m between an object and anything else


def _corners(kind: str, rng: np.random.Generator) -> Array:
    """The wall's (n, 2) corners, anticlockwise."""
    if kind == "ell":
        corners = np.array([(-1, -1), (2.6, -1), (2.6, 0.7), (0.9, 0.7), (0.9, 2.2), (-1, 2.2)])
        return corners * rng.uniform(0.9, 1.15, 2)
    sides = 72 if kind == "circle" else int(rng.integers(4, 8))
    angles = (np.arange(sides) + rng.random()) * 2 * np.pi / sides
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    if kind == "circle":
        return ring * rng.uniform(1.4, 1.8)
    return ring * rng.uniform(1.7, 2.1, 2) + rng.uniform(-0.25, 0.25, (sides, 2))


def _depth(corners: Array, point: Array) -> float:
    """Distance from a point to the wall: negative outside."""
    side = np.roll(corners, -1, axis=0) - corners
    share = np.clip(((point - corners) * side).sum(axis=1) / (side**2).sum(axis=1), 0, 1)
    distance = np.linalg.norm(corners + share[:, None] * side - point, axis=1).min()
    bearings = (corners - point) @ (1, 1j)
    inside = np.angle(np.roll(bearings, -1) / bearings).sum() > np.pi
    return float(distance if inside else -distance)


def random_arena(kind: str, seed: int, growth: int = 1) -> World:
    """A `circle`, `polygon` or `ell`, 3 to 4 m across, with up to three boxes and posts.

    `growth` multiplies its area and the number of objects.
    """
    rng = np.random.default_rng(seed)
    corners = _corners(kind, rng) * np.sqrt(growth)
    solids: list[Solid] = []
    for start, stop in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        (dx, dy), length = stop - start, float(np.linalg.norm(stop - start))
        x, y = (start + stop) / 2 + np.array([dy, -dx]) / length * _THICKNESS / 2
        solids.append(upright("box", (x, y, np.arctan2(dy, dx)), (length, _THICKNESS, _HEIGHT)))
    taken = [(np.zeros(2), _START_CLEARANCE - _WALL_CLEARANCE)]
    for _ in range(1000):
        centre, size = rng.uniform(corners.min(0), corners.max(0)), rng.uniform(0.2, 0.4, 2)
        shape: Literal["box", "cylinder"] = "box" if rng.random() < 0.7 else "cylinder"
        size = size if shape == "box" else size[[0, 0]]
        radius = float(np.hypot(*size) if shape == "box" else size[0]) / 2
        room = min(_depth(corners, centre), *(np.hypot(*(centre - c)) - r for c, r in taken))
        if len(taken) <= 3 * growth and room - radius > _WALL_CLEARANCE:
            taken.append((centre, radius))
            pose = (centre[0], centre[1], rng.uniform(0, np.pi))
            solids.append(upright(shape, pose, (size[0], size[1], _HEIGHT)))
    return World(f"{kind}-{seed}", tuple(solids))
