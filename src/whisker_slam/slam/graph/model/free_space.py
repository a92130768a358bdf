"""The space that the whiskers and the body have swept."""

import math
from dataclasses import dataclass

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.graph.model.graph import Graph

_CELLS_PER_SCALE = 8
_MOST_CELLS = 4_000_000  # beyond this, cells are made coarser
_BORDER = 2.0  # scales beyond the whiskers' reach


@kernel
def trace(passes: Array, lines: Array) -> None:
    """Count, per cell, the (n, 4) lines that cross it. Coordinates are in cells."""
    for i in range(len(lines)):
        dx, dy = lines[i, 2] - lines[i, 0], lines[i, 3] - lines[i, 1]
        steps = int(max(abs(dx), abs(dy))) + 1
        for k in range(steps + 1):
            column, row = int(lines[i, 0] + dx * k / steps), int(lines[i, 1] + dy * k / steps)
            if 0 <= row < passes.shape[0] and 0 <= column < passes.shape[1]:
                passes[row, column] += 1


@inner_kernel
def _visit(passes: Array, last: Array, node: int, x: float, y: float, dx: float, dy: float) -> None:
    steps = int(max(abs(dx), abs(dy))) + 1
    dx, dy = dx / steps, dy / steps
    for k in range(steps + 1):
        column, row = int(x + dx * k), int(y + dy * k)
        inside = 0 <= row < passes.shape[0] and 0 <= column < passes.shape[1]
        if inside and last[row, column] != node:
            passes[row, column] += 1
            last[row, column] = node


@kernel
def sweep(
    passes: Array,
    poses: Array,
    cell: float,
    lines: Array,
    starts: Array,
    used: Array,
    driven: Array,
) -> None:
    """Count the nodes that swept each cell. Positions are in cells, and lines in metres."""
    last = np.full(passes.shape, -1, np.int32)
    for node in range(len(poses)):
        if not used[node]:
            continue
        x, y = poses[node, 0], poses[node, 1]
        c, s = math.cos(poses[node, 2]) / cell, math.sin(poses[node, 2]) / cell
        if driven[node]:
            _visit(passes, last, node, x, y, poses[node - 1, 0] - x, poses[node - 1, 1] - y)
        for i in range(starts[node], starts[node + 1]):
            bx, by = lines[i, 1], lines[i, 2]
            dx, dy = lines[i, 3] - bx, lines[i, 4] - by
            start_x, start_y = x + c * bx - s * by, y + s * bx + c * by
            _visit(passes, last, node, start_x, start_y, c * dx - s * dy, s * dx + c * dy)


@dataclass(frozen=True)
class FreeSpace:
    """How many nodes swept each cell of a grid."""

    passes: Array  # (rows, columns) float32
    origin: Array  # (2,) m
    cell: float  # m

    @classmethod
    def of(cls, graph: Graph, used: Array) -> "FreeSpace":
        """The space swept by the nodes in a mask."""
        calibration, poses = graph.calibration, graph.sensor_poses()
        visited = poses[used, :2] if used.any() else np.zeros((1, 2))
        border = calibration.reach + _BORDER * calibration.scale
        low, high = visited.min(axis=0) - border, visited.max(axis=0) + border
        cell = max(
            calibration.scale / _CELLS_PER_SCALE, math.sqrt(np.prod(high - low) / _MOST_CELLS)
        )
        low = np.floor(low / cell) * cell
        passes = np.zeros(np.ceil((high - low)[::-1] / cell).astype(int), np.float32)
        poses[:, :2] = (poses[:, :2] - low) / cell
        driven = graph.status["linked"] & np.roll(used, 1)
        sweep(passes, poses, cell, graph.lines, graph.line_starts, used.copy(), driven)
        return cls(passes, low, cell)

    def cells(self, points: Array) -> tuple[Array, Array]:
        """The rows and columns of (n, 2) points. Those outside fall on the edge."""
        cells = ((points - self.origin) / self.cell).astype(np.int64)
        rows, columns = self.passes.shape
        return np.clip(cells[:, 1], 0, rows - 1), np.clip(cells[:, 0], 0, columns - 1)
