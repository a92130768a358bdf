"""A path cut into short rigid submaps: a model small enough to be solved thousands of times.

Each is shaped by its own odometry and contacts alone, so no loop closure, right or wrong, is in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from whisker_slam.core.poses import Array, between, compose, integrate, to_parent, wrap
from whisker_slam.slam.graph.backend.factors import Unknowns
from whisker_slam.slam.graph.backend.optimisation import Solution, optimise
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.free_space import sweep
from whisker_slam.slam.graph.model.geometry import lever
from whisker_slam.slam.graph.model.graph import NO_WALL, Graph
from whisker_slam.slam.graph.model.surfaces import (
    CURVATURE,
    HEADING,
    LOOSE,
    Surfaces,
    arc_lengths,
    frame_at,
)

MOST_SUBMAPS = 160  # which bounds the work: about an hour of Shrewbot's
_NODES, _LENGTH = 24, 16.0  # keyframes and scales of path over which it stays nearly rigid
SPACING = 0.7  # scales between surfels
_SURE_HITS = 3.0  # on a surface, for which its surfels have half their weight
_LONE_WHISKER = 0.2  # share that counts of the hits of its busiest whisker, which may be faulty
_NORMAL_ERROR, _MOST_NORMAL_SIGMA = 0.15, 0.7  # scales across a surface's length, and rad
_SIDE, _FINEST = 64, 0.25  # cells across a raster, and the least scales across a cell
_SHALLOW, _DEEP = 0.35, 0.75  # scales inside swept space between which a wall becomes impossible
_MATCHED = 1.0  # scales from a surfel within which another may be matched with it
_INFLATION = 1.3  # of odometry's noise, since no submap is quite rigid
# How much a sweep through a surface counts against it. A rounded thing, which curves by this much
# per scale, stands free and may have been moved. A short one may be a leg that the sweep missed.
_ROUNDED, _ROUNDED_FIRMNESS, _LEG_FIRMNESS, _FIRM_LENGTH = -0.25, 0.5, 0.3, 1.4
_STUB_WEIGHT, _LEAST_WEIGHT = 0.3, 0.1  # of a surfel of no length, and of one that is kept
BIAS_SIGMA = np.array([0.03, 0.03, 0.04, 0.025])  # of odometry's three gains, and its pull in rad/m

# A surfel's columns, after its x and y and its normal's.
WEIGHT, NORMAL_SIGMA, FIRMNESS = 4, 5, 6


class Model(NamedTuple):
    """Room for `MOST_SUBMAPS`, each in its own frame. Lengths are in scales."""

    surfels: Array  # (m, 7) short pieces of surface
    starts: Array  # (n + 1,) each submap's first surfel
    radii: Array  # (n, 2) of discs about its origin that hold its rasters and its surfels
    per_scale: Array  # (n,) its rasters' cells
    swept: Array  # (n, s, s) from 0 to 1, how surely no wall is there
    nearest: Array  # (n, s, s) the surfel that is, or -1
    motions: Array  # (n, 3) from the submap before, by unbiased odometry
    by_bias: Array  # (n, 3, 4) their slopes by the bias, which is counted in `BIAS_SIGMA`
    whitening: Array  # (n, 3, 3) of their errors


class Submaps:
    """The submaps of a graph's first `end` nodes, whose `scale` is in m."""

    def __init__(self, scale: float) -> None:
        count, rasters = MOST_SUBMAPS, (MOST_SUBMAPS, _SIDE, _SIDE)
        self.scale, self.end = scale, 0
        self.model = Model(
            np.zeros((0, 7)),
            np.zeros(count + 1, np.int64),
            np.zeros((count, 2)),
            np.zeros(count),
            np.zeros(rasters, np.float32),
            np.zeros(rasters, np.int32),
            np.zeros((count, 3)),
            np.zeros((count, 3, len(BIAS_SIGMA))),
            np.zeros((count, 3, 3)),
        )
        self._units = np.array([scale, scale, 1.0])
        self._anchors: list[int] = []  # the middle node of each
        self._frames = np.zeros((count, 3))  # m, among the `_reckoned` poses of the nodes
        self._reckoned = np.zeros((1, 3))

    def __len__(self) -> int:
        return len(self._anchors)

    @property
    def full(self) -> bool:
        """Whether there is no room for another."""
        return len(self) == len(self._frames)

    def extend(self, graph: Graph) -> bool:
        """Add the next submap, if the graph has all of it and there is room."""
        lengths = np.hypot(*graph.nodes["step"][self.end :, :2].T) / self.scale
        over = np.cumsum(np.maximum(lengths / _LENGTH, 1 / _NODES))[1:] > 1 + 1e-9
        if not over.any() or self.full:
            return False
        k, first = len(self), self._anchors[-1] if len(self) else 0
        own, self.end = self.end - first, self.end + max(int(over.argmax()), 1) + 1
        piece, surfaces, solution = _solved_alone(graph.select(np.arange(first, self.end)))
        anchor, start = (own + len(piece)) // 2, self._reckoned[first]
        frame = self._draw(k, piece, surfaces, own)
        if k:
            self._link(k, piece, solution, anchor, between(start, self._frames[k - 1]), frame)
        self._anchors.append(first + anchor)
        self._frames[k] = compose(start, frame)
        self._reckoned = np.vstack([self._reckoned[:first], compose(start, piece.poses)])
        return True

    def poses_in(self, graph: Graph) -> tuple[Array, Array]:
        """The (n, 3) poses that a graph gives the submaps, and its bias."""
        offsets = between(self._reckoned[self._anchors], self._frames[: len(self)])
        bias = graph.calibration.odometry.bias[: len(BIAS_SIGMA)] / BIAS_SIGMA
        return compose(graph.poses[self._anchors], offsets) / self._units, bias

    def placed(self, graph: Graph, poses: Array, bias: Array) -> Graph:
        """A copy of a graph, with the submaps at (n, 3) poses and their joints smoothed."""
        graph, last = graph.copy(), self._anchors[-1]
        at = np.interp(np.arange(last + 1), self._anchors, np.arange(len(self)))
        before, after = (
            compose(poses[k] * self._units, between(self._frames[k], self._reckoned[: last + 1]))
            for k in (np.floor(at).astype(int), np.ceil(at).astype(int))
        )
        after[:, 2] = before[:, 2] + wrap(after[:, 2] - before[:, 2])
        path = before + (at % 1)[:, None] * (after - before)
        _forget_closures(graph)
        odometry = graph.calibration.odometry
        bias = np.append(bias * BIAS_SIGMA, odometry.bias[len(bias) :])
        graph.calibration = replace(graph.calibration, odometry=replace(odometry, bias=bias))
        rest = between(graph.poses[last], graph.poses[last + 1 :])
        path = np.vstack([path, compose(path[-1], rest)])
        graph.poses = compose(graph.poses[0], between(path[0], path))
        return graph

    def _draw(self, k: int, piece: Graph, surfaces: Surfaces, own: int) -> Array:
        """Fill in submap `k` from a piece's nodes from `own` on. Returns its frame there, m."""
        model, used, poses = self.model, np.arange(len(piece)) >= own, piece.sensor_poses()
        lines = piece.lines[piece.line_starts[own] :]
        tips = to_parent(poses[lines[:, 0].astype(np.int64)], lines[:, 3:])
        low, high = np.percentile(np.vstack([tips, poses[own:, :2]]), [0.5, 99.5], axis=0)
        middle = (low + high) / 2
        cell = max(_FINEST, ((high - low).max() / self.scale + 2 * _MATCHED) / _SIDE)
        poses[:, :2] = (poses[:, :2] - middle) / (cell * self.scale) + _SIDE / 2
        passes, driven = np.zeros((_SIDE, _SIDE), np.float32), np.arange(len(piece)) > own
        sweep(passes, poses, cell * self.scale, piece.lines, piece.line_starts, used, driven)
        # Whiskers are thin, so the cells between their lines are probably free too.
        depth = cell * ndimage.distance_transform_edt(ndimage.binary_closing(passes > 0))
        model.swept[k] = np.clip((depth - _SHALLOW) / (_DEEP - _SHALLOW), 0, 1)

        surfels = _surfels(piece, surfaces.without(piece.hits["node"] < own))
        surfels[:, :2] = (surfels[:, :2] - middle) / self.scale
        columns, rows = np.clip(surfels[:, :2] / cell + _SIDE / 2, 0, _SIDE - 1).astype(int).T
        surfels[:, WEIGHT] *= 1 - model.swept[k, rows, columns]
        kept = surfels[:, WEIGHT] > _LEAST_WEIGHT
        surfels, rows, columns = surfels[kept], rows[kept], columns[kept]
        marks = np.full((_SIDE, _SIDE), -1)
        marks[rows, columns] = model.starts[k] + np.arange(len(surfels))
        apart, places = ndimage.distance_transform_edt(marks < 0, return_indices=True)
        model.nearest[k] = np.where(apart * cell <= _MATCHED, marks[tuple(places)], -1)

        out = cell * np.hypot(*(np.mgrid[:_SIDE, :_SIDE] + 0.5 - _SIDE / 2))
        model.radii[k, 0] = out[(model.nearest[k] >= 0) | (model.swept[k] > 0)].max(initial=0.0)
        model.radii[k, 1] = np.hypot(surfels[:, 0], surfels[:, 1]).max(initial=0.0)
        model.per_scale[k], model.starts[k + 1] = 1 / cell, model.starts[k] + len(surfels)
        self.model = model._replace(surfels=np.vstack([model.surfels, surfels]))
        return np.append(middle, 0.0)

    def _link(
        self, k: int, piece: Graph, solution: Solution, anchor: int, before: Array, frame: Array
    ) -> None:
        """Fill in the motion to submap `k`. Its frame and the one `before` are in the piece's."""
        count, layout = len(BIAS_SIGMA), solution.layout
        joint = solution.equations.covariance(
            np.append(layout.poses[anchor], layout.calibration[:count])
        )
        by_bias = np.linalg.solve(joint[3:, 3:], joint[3:, :3]).T
        spread = joint[:3, :3] - by_bias @ joint[3:, :3]
        # From the anchor's twist to the change in the motion.
        slopes, c, s = lever(frame) / self._units[:, None], np.cos(before[2]), np.sin(before[2])
        slopes[:2] = np.array([[c, s], [-s, c]]) @ slopes[:2]
        biased = slopes @ by_bias @ piece.calibration.odometry.bias[:count]
        self.model.motions[k] = between(before, frame) / self._units - biased
        self.model.by_bias[k] = slopes @ by_bias * BIAS_SIGMA
        root = np.linalg.cholesky(slopes @ spread @ slopes.T + 1e-6 * np.eye(3))
        self.model.whitening[k] = np.linalg.inv(root) / _INFLATION


def _forget_closures(graph: Graph) -> None:
    graph.status["linked"][1:], graph.status["square"], graph.walls[:] = True, False, NO_WALL
    graph.calibration = replace(graph.calibration, axis=None)


def _solved_alone(piece: Graph) -> tuple[Graph, Surfaces, Solution]:
    """Solve a piece of a graph afresh, with its first node at the origin."""
    _forget_closures(piece)
    piece.calibration = replace(piece.calibration, drift=np.zeros(2))  # Its frame is its own.
    piece.status["fixed"], piece.nodes["whitening"] = np.arange(len(piece)) == 0, 0.0
    piece.poses = integrate(np.zeros(3), piece.motions()[1:])
    for _ in range(2):
        surfaces = associate(piece)
        solution = optimise(piece, surfaces, unknowns=Unknowns.BIAS)
    assert solution is not None  # A piece has two nodes at least.
    return piece, surfaces, solution


def _surfels(graph: Graph, surfaces: Surfaces) -> Array:
    """Rows as in `Model`, but in the graph's frame and in m."""
    hits, scale = np.flatnonzero(surfaces.owners != LOOSE), graph.calibration.scale
    owners, points = surfaces.owners[hits], graph.map_hits()[:, :2]
    weights = graph.hit_weights()[hits] + 1e-6
    weights *= 1 + 2 * _SURE_HITS * np.isfinite(graph.hits["normal"][hits])
    by_whisker = np.zeros((len(surfaces), len(graph.calibration.mounting)))
    np.add.at(by_whisker, (owners, graph.hits["whisker"][hits]), weights)
    support = by_whisker.sum(axis=1) - (1 - _LONE_WHISKER) * by_whisker.max(axis=1)

    arcs, extents = arc_lengths(surfaces.table[owners], points[hits]), surfaces.extents(points)
    lengths = np.diff(extents)[:, 0] / scale + 1e-6
    each = lengths / np.maximum(np.round(lengths / SPACING), 1)
    slots = ((arcs - extents[owners, 0]) / scale / each[owners]).astype(np.int64)
    _, first, surfel = np.unique((owners << 16) + slots, return_index=True, return_inverse=True)
    middles = np.bincount(surfel, weights * arcs) / np.bincount(surfel, weights)
    sure = support**2 / (support**2 + _SURE_HITS**2) * np.minimum(1, _STUB_WEIGHT + each / SPACING)
    sigma = np.minimum(_NORMAL_ERROR / lengths, _MOST_NORMAL_SIGMA)
    firm = np.interp(lengths, (0, _FIRM_LENGTH), (_LEG_FIRMNESS, 1))
    firm[surfaces.table[:, CURVATURE] * scale < _ROUNDED] *= _ROUNDED_FIRMNESS
    owners = owners[first]
    frames = frame_at(surfaces.table[owners], middles)
    normals = np.cos(frames[:, HEADING]), np.sin(frames[:, HEADING])
    return np.column_stack([frames[:, :2], *normals, sure[owners], sigma[owners], firm[owners]])
