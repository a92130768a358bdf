"""The factors of the graph, linearised.

A pose's unknowns are a *twist in the map frame*, (vx, vy, turn). Moving a stretch of path rigidly
is then the same twist for every pose in it, so a large correction needs few iterations.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array, to_parent, wrap
from whisker_slam.slam.common.least_squares import FIXED, Rows, cauchy_weight
from whisker_slam.slam.common.odometry import BIAS_INPUT, BIAS_OUTPUT, BIAS_SIZE
from whisker_slam.slam.graph.model.geometry import along, lever, perpendicular, rotate
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import CURVATURE, HEADING, LOOSE, Surfaces, locate

CONTACT_WIDTH = 2.5  # contact sigmas at which a hit has half its weight
_NORMAL_SIGMA = 0.05  # rad, added to what a felt normal claims
# A step's error is Gaussian up to this chi-square, and falls off like Student's t beyond.
_ORDINARY_STEP, _STEP_TAIL = 9.0, 5.0
_LONGEST_SLIP = 30.0  # sigmas, beyond which a step's error is ever more like a kidnapping
BREAK_COST = 100.0  # the negative log probability of one
_STRAIGHT = 0.003  # curvature times scale, within which a wall is taken to be meant straight
_TURNING_SIGMA = 0.5  # rad; keeps a surface of two close hits from spinning
SQUARE_SIGMA = 0.012  # rad by which a wall that is meant to be square is not
_SQUARE_WIDTH = 3.0  # of those, at which it has half its weight
_SHORTEST_WALL, _MOST_BEND = 2.0, 0.12  # scales, and rad from end to end, of one that can be square
# Where the calibration's parts are among its unknowns. Two for each whisker come last.
DRIFT, LAG = slice(BIAS_SIZE, BIAS_SIZE + 2), slice(BIAS_SIZE + 2, BIAS_SIZE + 4)


class Unknowns(IntEnum):
    """What is solved for. Each includes those before it."""

    POSES = 0  # and surfaces
    BIAS = 1  # odometry's and the floor's, and the building's axis
    CALIBRATION = 2  # the clock, the whiskers and the noise figures


@dataclass(frozen=True)
class Layout:
    """Where each unknown is: poses, then surfaces (shift, turn, bend), then the calibration."""

    poses: Array  # (n, 3) columns, FIXED for a fixed node
    surfaces: Array  # (m, 3) columns, FIXED for one that no free node touches
    calibration: Array  # bias, drift, lag, then two per whisker; FIXED unless it is solved for
    axis: int  # the building's; likewise

    @classmethod
    def of(cls, graph: Graph, surfaces: Surfaces, unknowns: Unknowns) -> "Layout":
        """The unknowns of a graph. The surfaces of a known map are none."""
        free, live = ~graph.status["fixed"], np.zeros(len(surfaces) + 1, bool)
        live[surfaces.owners[free[graph.hits["node"]]]] = not graph.localising
        solved = np.append(free, live[:-1])
        blocks = np.where(solved[:, None], 3 * np.cumsum(solved)[:, None] - [3, 2, 1], FIXED)
        extra = 3 * solved.sum() + np.arange(LAG.stop + graph.calibration.mounting.size)
        extra[(0, DRIFT.stop, len(extra))[unknowns] :] = FIXED
        axis = extra.max() + 1 if unknowns >= Unknowns.BIAS else FIXED
        return cls(blocks[: len(free)], blocks[len(free) :], extra, int(axis))

    def leaders(self) -> Array:
        """For `elimination_order`: each block's turn, which every row that has the block has."""
        poses, surfaces = (block[block[:, 0] >= 0] for block in (self.poses, self.surfaces))
        dense = np.full((self.calibration >= 0).sum() + (self.axis >= 0), FIXED)
        return np.concatenate([poses[:, 2].repeat(3), surfaces[:, 1].repeat(3), dense])


@dataclass(frozen=True)
class Closure:
    """Hits of one stretch of path that a particle filter has put on the surfaces of the rest."""

    nodes: Array  # (k,) of the hits
    points: Array  # (k, 2) in those nodes' frames
    targets: Array  # (k,) nodes that touched the surfaces there before
    feet: Array  # (k, 2) points on the surfaces, in the targets' frames
    normals: Array  # (k, 2) likewise
    weights: Array  # (k,)
    # (n,) the chi-square of each node's step as the filter made it, which shows where it slipped
    strains: Array


def _dot(a: Array, b: Array) -> Array:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1]


@kernel
def _step_errors(
    poses: Array, nodes: Array, steps: Array, sigma: Array, gains: Array, biased: Array
) -> tuple[Array, Array, Array]:
    """For each of `nodes`: its motion and distance, the whitened error, and that by its twist."""
    motions, errors = np.empty((len(nodes), 4)), np.empty((len(nodes), 3))
    slopes = np.empty((len(nodes), 3, 3))
    for i, node in enumerate(nodes):
        c, s = math.cos(poses[node - 1, 2]), math.sin(poses[node - 1, 2])
        x, y, gain = poses[node, 0], poses[node, 1], gains[np.int64(biased[i])]
        dx, dy = x - poses[node - 1, 0], y - poses[node - 1, 1]
        excess = poses[node, 2] - poses[node - 1, 2] - steps[i, 2]
        motions[i, 0], motions[i, 1] = c * dx + s * dy, c * dy - s * dx
        motions[i, 2] = steps[i, 2] + (excess + math.pi) % math.tau - math.pi
        motions[i, 3] = math.sqrt(steps[i, 0] ** 2 + steps[i, 1] ** 2)
        for k in range(3):
            errors[i, k] = -steps[i, k] / sigma[i, k]
            for j in range(4):
                errors[i, k] += gain[k, j] * motions[i, j] / sigma[i, k]
            by_x = (gain[k, 0] * c - gain[k, 1] * s) / sigma[i, k]
            by_y = (gain[k, 0] * s + gain[k, 1] * c) / sigma[i, k]
            slopes[i, k, 0], slopes[i, k, 1] = by_x, by_y
            slopes[i, k, 2] = x * by_y - y * by_x + gain[k, 2] / sigma[i, k]
    return motions, errors, slopes


class Steps:
    """The odometry factors: one for each linked node that has a free end."""

    def __init__(self, graph: Graph, strains: Array | None = None) -> None:
        """Slips are judged from the graph's poses, or else from a `Closure`'s `strains`."""
        free = ~graph.status["fixed"]
        self.nodes = nodes = 1 + np.flatnonzero(graph.status["linked"][1:] & (free[1:] | free[:-1]))
        self.biased = graph.nodes["variance"][nodes, 0] == 0
        self._sigma = np.sqrt(graph.step_variances()[nodes])
        gains = np.array([np.eye(3, 4), graph.calibration.odometry.gain])
        given = nodes, graph.nodes["step"][nodes], self._sigma, gains, self.biased
        self._motions, self.errors, self._slopes = _step_errors(graph.poses, *given)
        self._by_drift = graph.drift_slopes()[nodes] / self._sigma[..., None]
        self.errors += (self._by_drift.reshape(-1, 2) @ graph.calibration.drift).reshape(-1, 3)
        own = np.einsum("ni,ni->n", self.errors, self.errors)
        self.squares = own if strains is None else strains[nodes]

    def cost(self) -> float:
        """The negative log likelihood of the errors."""
        knee = _ORDINARY_STEP + _STEP_TAIL
        beyond = np.log(np.maximum(self.squares + _STEP_TAIL, knee) / knee)
        costs = (np.minimum(self.squares, _ORDINARY_STEP) + knee * beyond) / 2
        costs += np.maximum(np.sqrt(self.squares) - _LONGEST_SLIP, 0.0)
        return float(np.minimum(costs, BREAK_COST).sum())

    def rows(self, layout: Layout) -> Rows:
        """Three rows for each step."""
        ends = np.hstack([layout.poses[self.nodes - 1], layout.poses[self.nodes]]).repeat(3, axis=0)
        slopes = self._slopes.reshape(-1, 3)
        slopes = np.hstack([-slopes, slopes])
        if layout.calibration[0] != FIXED:
            acts = np.tile(np.arange(3)[:, None] == BIAS_OUTPUT, (len(self.nodes), 1))
            by_bias = (self._motions[:, BIAS_INPUT] * self.biased[:, None]).repeat(3, axis=0)
            drifts = np.tile(layout.calibration[DRIFT], (len(ends), 1))
            ends = np.hstack([ends, np.where(acts, layout.calibration[:BIAS_SIZE], FIXED), drifts])
            by_bias, by_drift = by_bias / self._sigma.reshape(-1, 1), self._by_drift.reshape(-1, 2)
            slopes = np.hstack([slopes, by_bias, by_drift])
        knee = _ORDINARY_STEP + _STEP_TAIL
        weight = np.sqrt(knee / np.maximum(self.squares + _STEP_TAIL, knee)).repeat(3)
        return Rows(ends, slopes * weight[:, None], self.errors.ravel() * weight)


@kernel
def _distances(
    hits: Array,
    used: Array,
    owners: Array,
    points: Array,
    table: Array,
    layout: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """For each used hit: six columns, its distance's slopes by them, and that distance."""
    columns, slopes = np.empty((len(used), 6), np.int64), np.empty((len(used), 6))
    distances = np.empty(len(used))
    for row, i in enumerate(used):
        k, x, y = owners[i], points[i, 0], points[i, 1]
        distances[row], nx, ny, slopes[row, 5] = locate(table, k, x, y)
        slopes[row, 0], slopes[row, 1], slopes[row, 2] = nx, ny, x * ny - y * nx
        slopes[row, 3] = -nx * math.cos(table[k, HEADING]) - ny * math.sin(table[k, HEADING])
        slopes[row, 4] = nx * (y - table[k, 1]) - ny * (x - table[k, 0])
        for j in range(3):
            columns[row, j], columns[row, 3 + j] = layout[0][hits[i]["node"], j], layout[1][k, j]
    return columns, slopes, distances


def contact_rows(
    graph: Graph, surfaces: Surfaces, layout: Layout, softness: float
) -> tuple[Rows, Rows, Array]:
    """Each hit's distance from its surface, each felt normal's error, and the hits that are used.

    `softness` widens the robust loss, as it must be far from the solution.
    """
    calibration, hits, owners = graph.calibration, graph.hits, surfaces.owners
    live = np.append(layout.surfaces[:, 0], FIXED)[owners] != FIXED
    used = np.flatnonzero((owners != LOOSE) & (live | ~graph.status["fixed"][hits["node"]]))
    blocks, width = (layout.poses, layout.surfaces), CONTACT_WIDTH * softness
    columns, slopes, distance = _distances(
        hits, used, owners, graph.map_hits(), surfaces.table, blocks
    )
    hits, share = hits.take(used), np.sqrt(graph.hit_weights()[used])
    felt, calibrating = np.flatnonzero(np.isfinite(hits["normal"])), layout.calibration[-1] >= 0

    # Noise is stretched with the whisker. Otherwise a shorter whisker would always fit better.
    stretch = 1 + calibration.mounting[:, 1][hits["whisker"]]
    sigma, back = calibration.contact_sigma * stretch, hits["back"]
    if calibrating or len(felt) or hits["range_sigma"].any():
        normals = rotate(-graph.poses[hits["node"], 2], slopes[:, :2])
        incidence = _dot(normals, back) / np.maximum(np.sqrt(_dot(back, back)), 1e-9)
        sigma = np.hypot(sigma, hits["range_sigma"] * incidence * stretch)

    turned = Rows(columns[:0], slopes[:0], distance[:0])
    if len(felt):
        spread = np.hypot(_NORMAL_SIGMA, hits["normal_sigma"][felt])
        error = wrap(np.arctan2(normals[felt, 1], normals[felt, 0]) - hits["normal"][felt])
        weight = share[felt] * cauchy_weight(error / spread, width) / spread
        turning = np.column_stack([-weight, weight, weight * slopes[felt, 4]])
        turned = Rows(columns[felt][:, [2, 4, 5]], turning, error * weight)

    if calibrating:
        mounting = layout.calibration[LAG.stop :].reshape(-1, 2).copy()
        mounting[0] = FIXED
        lag = np.tile(layout.calibration[LAG], (len(used), 1))
        moving = along(normals, graph.body_hits()[used, :2])
        by_lag = np.einsum("nij,nj->ni", graph.nodes["velocity"][hits["node"]], moving)
        by_turn, by_stretch = -_dot(normals, perpendicular(back)), -_dot(normals, back)
        columns = np.hstack([columns, lag, mounting[hits["whisker"]]])
        slopes = np.column_stack([slopes, by_lag, by_turn, by_stretch - distance / stretch])
    weight = share * cauchy_weight(distance / sigma, width) / sigma
    return Rows(columns, slopes * weight[:, None], distance * weight), turned, used


def closure_rows(graph: Graph, closure: Closure, layout: Layout, softness: float) -> Rows:
    """The distance of each of a closure's hits from the surface that it was put on."""
    targets, sigma = graph.poses[closure.targets], 2 * graph.calibration.contact_sigma
    points = to_parent(graph.poses[closure.nodes], closure.points)
    normals = rotate(targets[:, 2], closure.normals)
    error = _dot(points - to_parent(targets, closure.feet), normals) / sigma
    weight = cauchy_weight(error, CONTACT_WIDTH * softness) * np.sqrt(closure.weights)
    slopes = along(normals, points) * (weight / sigma)[:, None]
    columns = np.hstack([layout.poses[closure.nodes], layout.poses[closure.targets]])
    return Rows(columns, np.hstack([slopes, -slopes]), error * weight)


def surface_rows(graph: Graph, surfaces: Surfaces, layout: Layout, carriers: Array) -> list[Rows]:
    """A pull on each surface toward being straight, and toward turning with its carrier node."""
    bend = surfaces.table[:, CURVATURE]
    # Student's t: firm near zero, and hardly felt by a surface that is plainly curved.
    sigma = np.hypot(_STRAIGHT / graph.calibration.scale, bend / 2)
    turns = np.column_stack([layout.poses[carriers, 2], layout.surfaces[:, 1]])
    return [
        Rows(layout.surfaces[:, 2:], 1 / sigma[:, None], bend / sigma),
        Rows(turns, np.tile([-1.0, 1.0], (len(bend), 1)) / _TURNING_SIGMA, np.zeros(len(bend))),
    ]


def off_square(angles: Array) -> Array:
    """Angles less the nearest multiple of a right angle."""
    return wrap(4 * angles) / 4


def straight_lengths(graph: Graph, surfaces: Surfaces) -> Array:
    """The length of each surface, from the spread of its hits; 0 if it is short or bent."""
    on = np.flatnonzero((surfaces.owners != LOOSE) & graph.mapping[graph.hits["node"]])
    owners, table = surfaces.owners[on], surfaces.table
    apart = graph.map_hits()[on, :2] - table[owners, :2]
    counts = np.bincount(owners, minlength=len(table))
    lengths = np.sqrt(12 * np.bincount(owners, _dot(apart, apart), len(table)) / (counts + 2))
    straight = np.abs(table[:, CURVATURE]) * lengths < _MOST_BEND
    return lengths * (straight & (lengths > _SHORTEST_WALL * graph.calibration.scale))


def squared_walls(graph: Graph, surfaces: Surfaces) -> Array:
    """The straight surfaces that were touched mostly by nodes labelled `square`."""
    if graph.calibration.axis is None or not graph.status["square"].any():
        return np.zeros(0, np.int64)
    votes = 2.0 * graph.status["square"][graph.hits["node"]] - 1
    votes = np.bincount(surfaces.owners + 1, votes, len(surfaces) + 1)[1:]
    return np.flatnonzero((votes > 0) & (straight_lengths(graph, surfaces) > 0))


def _square_errors(graph: Graph, surfaces: Surfaces, walls: Array) -> Array:
    axis = graph.calibration.axis or 0.0
    return off_square(surfaces.table[walls, HEADING] - axis) / SQUARE_SIGMA


def square_rows(
    graph: Graph, surfaces: Surfaces, layout: Layout, walls: Array, softness: float
) -> Rows:
    """The angle of each of some `squared_walls` from the building's axis."""
    errors = _square_errors(graph, surfaces, walls)
    weight = cauchy_weight(errors, _SQUARE_WIDTH * softness)
    columns = np.column_stack([layout.surfaces[walls, 1], np.full(len(walls), layout.axis)])
    return Rows(columns, np.outer(weight / SQUARE_SIGMA, [1, -1]), errors * weight)


def square_cost(graph: Graph, surfaces: Surfaces) -> float:
    """The negative log likelihood of those angles. A wall can turn out not to be square."""
    errors = _square_errors(graph, surfaces, squared_walls(graph, surfaces))
    return float(np.minimum(errors**2, _SQUARE_WIDTH**2).sum() / 2)


def anchor_rows(graph: Graph, layout: Layout) -> list[Rows]:
    """Three rows for each free node that was told its pose."""
    rows = []
    for node in np.flatnonzero((graph.nodes["whitening"][:, 0, 0] > 0) & ~graph.status["fixed"]):
        whitening, pose = graph.nodes["whitening"][node], graph.poses[node]
        error = pose - graph.nodes["anchor"][node]
        error[2] = wrap(error[2])
        # A person who clicks on a map is sometimes wrong.
        miss = np.sqrt(np.square(whitening @ error).sum())
        whitening = whitening * cauchy_weight(miss, 2 * CONTACT_WIDTH)
        columns = np.tile(layout.poses[node], (3, 1))
        rows.append(Rows(columns, whitening @ lever(pose), whitening @ error))
    return rows
