"""The runs that are open to a robot among obstacles: back a little, turn, and go straight."""

import math
from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.information import STRETCH
from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.poses import Array, compose, to_local, to_parent
from whisker_slam.core.robot import RobotModel

_HEADINGS = np.linspace(-math.pi, math.pi, 72, endpoint=False)
_SETBACKS = np.array([0.0, 0.04, 0.08, 0.12, 0.16, 0.24, 0.32, 0.4, 0.52])  # m
_SWING = 0.1  # rad kept between the outer whisker and what it is turned toward
_GLANCE = 0.4  # rad
_FLANK = 0.015  # m of a leg that may stand nearer than the point of it that is known


@dataclass(frozen=True)
class Runs:
    """At most one run for each heading. Each array has a row for each run."""

    setbacks: Array  # m to reverse first
    turns: Array  # rad to turn next
    starts: Array  # (runs, 3) the poses that this leads to, in the map frame
    room: Array  # m that can then be driven


class Footprint:
    """The room that a robot with whiskers at its front needs. Lengths are in metres."""

    def __init__(self, robot: RobotModel, margin: float) -> None:
        frames = (robot.head(robot.neck_rest) @ robot.mounts)[~robot.on_floor]
        tips = frames[:, :2, 3] + frames[:, :2, 0] * robot.lengths[~robot.on_floor, None]
        self.reach, self.breadth = float(np.hypot(*tips.T).max()), float(np.abs(tips[:, 1]).max())
        self._fan = float(np.abs(np.arctan2(tips[:, 1], tips[:, 0])).max()) + _SWING
        self._radius, self.lane = robot.body_radius, max(self.breadth, robot.body_radius) + margin

    def room_behind(self, local_map: LocalMap, pose: Array) -> float:
        """Nothing senses behind, so the body may only reverse over ground known to be free."""
        arc = np.linspace(0.5, 1.5, 9) * math.pi
        rim = self._radius * np.column_stack([np.cos(arc), np.sin(arc)])
        steps = np.arange(1, 14) * 0.04
        probes = to_parent(pose, rim - steps[:, None, None] * (1, 0))
        unknown = (local_map.unseen[local_map.cells(probes)] > 0).any(axis=1)
        x, y = to_local(pose, local_map.obstacles).T
        behind = (x < 0) & (np.abs(y) < self._radius)
        gaps = -x[behind] - np.sqrt(self._radius**2 - y[behind] ** 2) - _FLANK
        return float(min((steps[unknown] - 0.04).min(initial=1.0), gaps.min(initial=1.0)))

    def runs(self, local_map: LocalMap, pose: Array, horizon: float) -> Runs:
        """For each heading that is open from `pose`, the run with most room for least trouble."""
        solid = to_local(pose, local_map.obstacles)
        setbacks = _SETBACKS[max(self.room_behind(local_map, pose), 0) + 1e-6 >= _SETBACKS]
        openings = [self._openings(solid + np.array([back, 0])) for back in setbacks]
        turns, room = np.swapaxes(openings, 0, 1)
        merit = np.minimum(room, 1.0) - 2 * setbacks[:, None] - 0.1 * np.abs(turns)
        merit[room < STRETCH] = -np.inf
        open_ = np.flatnonzero(np.isfinite(merit).any(axis=0))
        best = merit.argmax(axis=0)[open_]
        moves = np.column_stack([-setbacks[best], np.zeros(len(best)), turns[best, open_]])
        room = np.minimum(room[best, open_], horizon)
        return Runs(setbacks[best], moves[:, 2], compose(pose, moves), room)

    def glances(self, local_map: LocalMap, start: Array) -> list[float]:
        """Turns from `start` that feel the ground at the shoulders, where that is unknown.

        A leg there is behind the outer whisker, and the body would be first to meet it.
        """
        solid = to_local(start, local_map.obstacles)
        close = solid[(np.hypot(*solid.T) < self.reach + _FLANK) & (solid[:, 0] > 0)]
        turns = []
        for side in (1, -1):
            blind = np.array([(0.8, side), (1.1, side), (1.1, 1.15 * side)]) * self._radius
            unknown = local_map.unseen[local_map.cells(to_parent(start, blind))].any()
            if unknown and not (side * close[:, 1] > 0).any():
                turns.append(side * _GLANCE)
        return turns

    def _openings(self, solid: Array) -> tuple[Array, Array]:
        """For each heading, the turn that faces it and the room there, among body-frame points."""
        c, s = np.cos(_HEADINGS)[:, None], np.sin(_HEADINGS)[:, None]
        along, across = c * solid[:, 0] + s * solid[:, 1], c * solid[:, 1] - s * solid[:, 0]
        # What is already abreast of the body only has to clear the body.
        lane = np.where(along > self._radius / 2, self.lane, self._radius + _FLANK)
        blocks = (along > 0) & (np.abs(across) < lane)
        room = np.where(blocks, along - self.reach, np.inf).min(axis=1, initial=np.inf)
        # Whiskers may not be swung through anything, so the long way round may be the only way.
        close = solid[np.hypot(*solid.T) < self.reach + _FLANK / 2]
        bearings = np.arctan2(close[:, 1], close[:, 0])
        left = (bearings % math.tau).min(initial=np.inf) - self._fan
        right = (-bearings % math.tau).min(initial=np.inf) - self._fan
        options = np.stack([_HEADINGS, _HEADINGS - np.copysign(math.tau, _HEADINGS)])
        free = (options <= max(left, 1e-6)) & (-options <= max(right, 1e-6))
        return np.where(free[0], options[0], options[1]), np.where(free.any(axis=0), room, 0.0)
