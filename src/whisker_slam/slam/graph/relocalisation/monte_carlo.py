"""Monte Carlo localisation: a particle filter that follows a stretch of nodes through a field."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array, between, inverse, to_parent, wrap
from whisker_slam.slam.common.particles import effective_size, systematic_sample
from whisker_slam.slam.graph.model.graph import Graph, spans
from whisker_slam.slam.graph.relocalisation.likelihood_field import (
    BACKGROUND,
    NORMAL_X,
    NORMAL_Y,
    SURFACE,
    LikelihoodField,
)

_MOST_HITS = 5  # per node; more add time and hardly any knowledge
_SHARED_ERROR = 0.4  # n hits of one node count as n to this power
# The cosine between normal and facing at which a surface starts to count, and how fast it does.
_SIDE, _FELT_SIDE = (-0.4, 2.5), (0.75, 6.0)
_NOISE_MARGIN = 1.2  # on odometry's noise, for the map's own errors
_SLIP_CHANCE, _SLIP_SIZE = 0.02, 4.0  # of a step that errs by this many times the usual
_RESAMPLE_BELOW = 0.4  # effective share of the particles
_LINEAGES = 96  # particles that are traced back
_MODE_RADIUS, _MODE_TURN = 0.6, 0.2  # scales and rad within which particles agree
_NOISE_ROWS = 1 << 17
MOST_PARTICLES = _NOISE_ROWS // 2


@dataclass(frozen=True)
class Route:
    """Nodes in the order that a filter visits them, and the step that leads to each."""

    nodes: Array  # (n,)
    motions: Array  # (n, 3); the first is zero
    sigma: Array  # (n, 3) their standard deviations
    # The doubt in odometry's pull, rad/m, and in its turning gain. Their errors do not average out.
    bias_sigma: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def along(cls, graph: Graph, stretch: slice, poses: Array) -> "Route":
        """The route of a stretch, with the shape that (n, 3) poses give it."""
        steps = between(poses[:-1], poses[1:]), np.sqrt(graph.step_variances()[stretch][1:])
        motions, sigma = (np.vstack([np.zeros(3), rows]) for rows in steps)
        return cls(np.arange(len(graph))[stretch], motions, sigma)

    def __getitem__(self, part: slice) -> "Route":
        return Route(self.nodes[part], self.motions[part], self.sigma[part], self.bias_sigma)

    def reversed(self) -> "Route":
        """The same way, from its end."""
        motions, sigma = (np.roll(rows[::-1], 1, axis=0) for rows in (self.motions, self.sigma))
        return Route(self.nodes[::-1], inverse(motions), sigma, self.bias_sigma)


class Observations(NamedTuple):
    """What some nodes felt, in the order that they are to be visited."""

    hits: Array  # (h, 6) float32: point and facing in the node's frame, then a `_SIDE`
    starts: Array  # (n + 1,) each node's first hit
    powers: Array  # (n,) the power to which the product of its hits' ratios is raised
    probes: Array  # (n, p, 2) float32 free points

    @classmethod
    def of(cls, graph: Graph, nodes: Array) -> "Observations":
        """The observations of a graph's nodes."""
        rows, owner = spans(graph.hit_starts, nodes)
        counts = np.bincount(owner, minlength=len(nodes))
        worth = np.bincount(owner, graph.hit_weights()[rows], len(nodes))
        rank = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[owner]) * _MOST_HITS
        rows = rows[rank % counts[owner] < _MOST_HITS]
        counts = np.minimum(counts, _MOST_HITS)
        side = np.where(np.isfinite(graph.hits["normal"][rows])[:, None], _FELT_SIDE, _SIDE)
        hits = np.hstack([graph.body_hits()[rows], side])
        probes = to_parent(graph.lag_shifts()[nodes, None], graph.nodes["probes"][nodes])
        powers = np.minimum(worth, worth**_SHARED_ERROR) / np.maximum(counts, 1)
        starts = np.append(0, np.cumsum(counts))
        return cls(hits.astype(np.float32), starts, powers, probes.astype(np.float32))

    def part(self, nodes: slice) -> "Observations":
        """Those of some of the nodes."""
        starts = self.starts[nodes.start : nodes.stop + 1]
        return Observations(self.hits, starts, self.powers[nodes], self.probes[nodes])


class _Tables(NamedTuple):
    hit: Array
    free: Array
    x: float
    y: float
    per_metre: float
    rows: int
    columns: int

    @classmethod
    def of(cls, field: LikelihoodField) -> "_Tables":
        x, y = field.space.origin.tolist()
        tables = field.hit_table.reshape(-1, 4), field.free_table.ravel()
        return cls(*tables, x, y, 1 / field.space.cell, *field.free_table.shape)


@inner_kernel
def _find_cells(tables: _Tables, states: Array, px: float, py: float, cells: Array) -> None:
    """Where a body-frame point falls for each particle. The border stands for all beyond it."""
    k, x, y = np.float32(tables.per_metre), np.float32(tables.x), np.float32(tables.y)
    zero, right, top = np.float32(0), np.float32(tables.columns - 1), np.float32(tables.rows - 1)
    for i in range(len(cells)):
        u = (states[0, i] - x + states[2, i] * px - states[3, i] * py) * k
        v = (states[1, i] - y + states[3, i] * px + states[2, i] * py) * k
        row, column = np.int32(min(max(v, zero), top)), np.int32(min(max(u, zero), right))
        cells[i] = row * tables.columns + column


@inner_kernel
def _score(
    tables: _Tables, seen: Observations, node: int, states: Array, cells: Array, scores: Array
) -> None:
    """Each particle's log likelihood ratio. Short plain loops let the compiler use vectors."""
    table, free, power = tables.hit, tables.free, np.float32(seen.powers[node])
    zero, one = np.float32(0), np.float32(1)
    scores[:] = 0
    for k in range(seen.starts[node], seen.starts[node + 1]):
        _find_cells(tables, states, seen.hits[k, 0], seen.hits[k, 1], cells)
        fx, fy, least, slope = seen.hits[k, 2], seen.hits[k, 3], seen.hits[k, 4], seen.hits[k, 5]
        for i in range(len(cells)):
            c, s, j = states[2, i], states[3, i], cells[i]
            side = (c * fx - s * fy) * table[j, NORMAL_X] + (s * fx + c * fy) * table[j, NORMAL_Y]
            side = min(one, max(zero, (side - least) * slope))
            scores[i] += power * (table[j, BACKGROUND] + side * table[j, SURFACE])
    for k in range(seen.probes.shape[1]):
        _find_cells(tables, states, seen.probes[node, k, 0], seen.probes[node, k, 1], cells)
        for i in range(len(cells)):
            scores[i] += free[cells[i]]


@inner_kernel
def _move(states: Array, biases: Array, step: Array, noise: Array, first: int) -> None:
    """Move particles by a row of `_steps`. `biases` (2, count) are their pulls and gains."""
    turn_c, turn_s = np.float32(math.cos(step[2])), np.float32(math.sin(step[2]))
    ahead, aside, ahead_sigma, aside_sigma = step[0], step[1], step[3], step[4]
    one, half_sigma = np.float32(1), np.float32(step[5] / 2)
    half_ahead, half_turn = np.float32(ahead / 2), np.float32(step[2] / 2)
    to_pull, to_gain, pulls, gains = step[6], step[7], biases[0], biases[1]
    xs, ys, cs, ss = states[0], states[1], states[2], states[3]
    n0, n1, n2 = noise[0, first:], noise[1, first:], noise[2, first:]
    for i in range(len(xs)):
        forward, sideways = ahead + ahead_sigma * n0[i], aside + aside_sigma * n1[i]
        xs[i] += cs[i] * forward - ss[i] * sideways
        ys[i] += ss[i] * forward + cs[i] * sideways
    for i in range(len(xs)):
        # Cayley's form of a small rotation needs no trigonometry.
        half = half_sigma * n2[i] + half_ahead * pulls[i] + half_turn * gains[i]
        pulls[i], gains[i] = pulls[i] + to_pull * n2[i], gains[i] + to_gain * n2[i]
        norm = one / (one + half * half)
        error_c, error_s = (one - half * half) * norm, (half + half) * norm
        c, s = cs[i] * turn_c - ss[i] * turn_s, ss[i] * turn_c + cs[i] * turn_s
        cs[i], ss[i] = c * error_c - s * error_s, s * error_c + c * error_s


@kernel
def _steps(motions: Array, sigma: Array, pull_sigma: float, gain_sigma: float) -> Array:
    """Rows (n, 8): a motion, its standard deviations, and what one of heading says of the bias.

    The bias is Rao-Blackwellised: each particle carries the mean of a Kalman filter that observes
    its own heading errors, and all have the same covariance.
    """
    steps, pp, pg, gg = np.zeros((len(motions), 8), np.float32), pull_sigma**2, 0.0, gain_sigma**2
    for i in range(len(steps)):
        ahead, turn = motions[i, 0], motions[i, 2]
        by_pull, by_gain = pp * ahead + pg * turn, pg * ahead + gg * turn
        spread = math.sqrt(sigma[i, 2] ** 2 + ahead * by_pull + turn * by_gain + 1e-18)
        for k in range(3):
            steps[i, k], steps[i, 3 + k] = motions[i, k], sigma[i, k]
        by_pull, by_gain = by_pull / spread, by_gain / spread
        steps[i, 5], steps[i, 6], steps[i, 7] = spread, by_pull, by_gain
        pp, pg, gg = pp - by_pull**2, pg - by_pull * by_gain, gg - by_gain**2
    return steps


@kernel
def _path_fit(tables: _Tables, seen: Observations, states: Array) -> Array:
    fit, cells = np.empty(len(states), np.float32), np.empty(1, np.uint32)
    for node in range(len(states)):
        _score(tables, seen, node, states[node].reshape(4, 1), cells, fit[node : node + 1])
    return fit


def path_fit(field: LikelihoodField, seen: Observations, poses: Array) -> Array:
    """The (n,) log likelihood ratios of observations made from (n, 3) poses."""
    return _path_fit(_Tables.of(field), seen, _states(poses).T.copy()).astype(float)


@kernel
def _filter(
    tables: _Tables,
    seen: Observations,
    steps: Array,
    history: Array,
    parents: Array,
    weights: Array,
    noise: Array,
    draws: Array,
) -> Array:
    """Fill in `history` (n + 1, 4, count) from its first states. Returns each log evidence."""
    count, evidence = len(weights), np.empty(len(steps))
    cells, scores = np.empty(count, np.uint32), np.empty(count, np.float32)
    biases, spare = np.zeros((2, count), np.float32), np.empty((2, count), np.float32)
    for node in range(len(steps)):
        before, states = history[node], history[node + 1]
        if effective_size(weights) < _RESAMPLE_BELOW * count:
            chosen = systematic_sample(weights, count, draws[node, 0])
            weights[:] = 1 / count
            for i in range(count):
                spare[0, i], spare[1, i] = biases[0, chosen[i]], biases[1, chosen[i]]
            biases, spare = spare, biases
        else:
            chosen = np.arange(count)
        for i in range(count):
            j = parents[node, i] = np.uint32(chosen[i])
            states[0, i], states[1, i] = before[0, j], before[1, j]
            states[2, i], states[3, i] = before[2, j], before[3, j]
        _move(states, biases, steps[node], noise, int(draws[node, 1] * (noise.shape[1] - count)))
        _score(tables, seen, node, states, cells, scores)
        for i in range(count):
            weights[i] *= (1 + scores[i] / 256) ** 256  # exp, in a form that uses vectors
        total = weights.sum()
        weights *= 1 / total
        evidence[node] = math.log(total)
    return evidence


@kernel
def _trace_back(history: Array, parents: Array, chosen: Array, shares: Array) -> Array:
    """The (n, 4) means of some final particles' ancestors."""
    means, chosen = np.zeros((len(parents), 4)), chosen.copy()
    for node in range(len(parents) - 1, -1, -1):
        for k in range(len(chosen)):
            for column in range(4):
                means[node, column] += shares[k] * history[node + 1, column, chosen[k]]
            chosen[k] = parents[node, chosen[k]]
    return means


@cache
def _noise() -> Array:
    """Errors for the three parts of a step. Drawing afresh would double the filter's time."""
    rng = np.random.default_rng(0)
    size = np.where(rng.random(_NOISE_ROWS) < _SLIP_CHANCE, _SLIP_SIZE, 1.0) * _NOISE_MARGIN
    return (size * rng.standard_normal((3, _NOISE_ROWS))).astype(np.float32)


def _states(poses: Array) -> Array:
    x, y, yaw = poses.T
    return np.array([x, y, np.cos(yaw), np.sin(yaw)], np.float32)


def _poses(states: Array) -> Array:
    return np.array([states[0], states[1], np.arctan2(states[3], states[2])], float).T


class ParticleFilter:
    """Weighted poses in a field. `scale` is the calibration's."""

    def __init__(self, poses: Array, scale: float, rng: np.random.Generator) -> None:
        self.evidence = 0.0  # log likelihood ratio of all that it has been given
        self.fits = np.zeros(0)  # the same for each node of the last `run`
        self._scale, self._rng = scale, rng
        self._history = _states(poses)[None]
        self._parents = np.zeros((0, len(poses)), np.int32)
        self._weights = np.full(len(poses), 1 / len(poses))

    def poses(self) -> Array:
        """The (count, 3) particles."""
        return _poses(self._history[-1])

    def run(self, field: LikelihoodField, seen: Observations, route: Route) -> None:
        """Follow a route, and weigh each of its steps by what was seen."""
        count, start, motions = len(self._weights), self._history[-1], route.motions
        self._history = np.empty((len(motions) + 1, 4, count), np.float32)
        self._history[0], self._parents = start, np.empty((len(motions), count), np.int32)
        steps = _steps(np.ascontiguousarray(motions), route.sigma.copy(), *route.bias_sigma)
        draws = self._rng.random((len(motions), 2))
        self.fits = _filter(
            _Tables.of(field),
            seen,
            steps,
            self._history,
            self._parents,
            self._weights,
            _noise(),
            draws,
        )
        self.evidence += float(self.fits.sum())

    def inject(self, poses: Array, log_odds: float) -> None:
        """Put new poses in place of some particles, with these log odds against unmapped space."""
        kept = len(self._weights) - len(poses)
        # Drawing by the root of the weight keeps rival places alive for longer.
        chosen = systematic_sample(np.sqrt(self._weights), kept, self._rng.random())
        total, old = np.logaddexp(self.evidence, log_odds), np.sqrt(self._weights[chosen])
        old *= np.exp(self.evidence - total) / old.sum()
        self._weights = np.append(old, np.full(len(poses), np.exp(log_odds - total) / len(poses)))
        self._history = np.hstack([self._history[-1][:, chosen], _states(poses)])[None]
        self.evidence = float(total)

    def _mode(self) -> tuple[Array, Array, Array]:
        """A sample of particles, their poses, and how near each is to the densest place."""
        chosen = systematic_sample(self._weights, _LINEAGES, 0.5)
        states = self._history[-1][:, chosen]
        spots = states.T / np.repeat([_MODE_RADIUS * self._scale, _MODE_TURN], 2)
        spots -= spots[0]
        squares = (spots**2).sum(axis=1)
        near = np.exp(spots @ spots.T - (squares[:, None] + squares) / 2)
        return chosen, _poses(states), near[near.sum(axis=1).argmax()]

    def moments(self) -> tuple[Array, Array]:
        """The particles' mean pose (3,), and their (3, 3) covariance."""
        mean = _poses(self._history[-1] @ self._weights)
        apart = self.poses() - mean
        apart[:, 2] = wrap(apart[:, 2])
        return mean, (apart.T * self._weights) @ apart

    def consensus(self) -> tuple[Array, float]:
        """The pose at the densest place, and the share of the weight within a few scales of it."""
        _, poses, near = self._mode()
        return poses[near.argmax()], float(np.mean(near > np.exp(-8)))

    def smoothed(self) -> Array:
        """The (n, 3) path of the last `run` that led to the densest place."""
        chosen, _, near = self._mode()
        return _poses(_trace_back(self._history, self._parents, chosen, near / near.sum()).T)
