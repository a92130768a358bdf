"""Finding a stretch of path in a map with no good first guess, by trying its hits on surfaces."""

import numpy as np

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.relocalisation.monte_carlo import (
    MOST_PARTICLES,
    Observations,
    ParticleFilter,
    Route,
)

_MOST_NODES = 160  # at the end of the route, that a search goes by
_STRIDE = 4  # touching nodes between two batches of new guesses
_FRESH_SHARE, _FRESH_ODDS = 0.3, -3.0  # of the particles that a batch replaces, and its log odds
_DRIFT_TURN = 0.8  # rad; the standard deviation of heading in a search nearby


def _guesses(
    graph: Graph,
    field: LikelihoodField,
    node: int,
    count: int,
    drift: float | None,
    rng: np.random.Generator,
) -> Array:
    """Poses that put one of a node's hits on a surface, touched from its free side."""
    hits = graph.hits.take(rng.integers(graph.hit_starts[node], graph.hit_starts[node + 1], count))
    poses, chance = np.zeros((count, 3)), field.marks[:, 4].copy()
    if drift is not None:
        apart = field.marks[:, :2] - graph.poses[node, :2]
        chance *= (1 + (apart**2).sum(axis=1) / (2 * drift) ** 2) ** -3
    chance = np.cumsum(chance)
    marks = field.marks[np.searchsorted(chance, np.linspace(0, chance[-1], count + 2)[1:-1])]
    if drift is None:
        facing = np.arctan2(hits["back"][:, 1], hits["back"][:, 0])
        facing += np.arcsin(rng.uniform(-1, 1, count))
        facing = np.where(np.isfinite(hits["normal"]), rng.normal(hits["normal"], 0.1), facing)
        poses[:, 2] = np.arctan2(marks[:, 3], marks[:, 2]) - facing
    else:
        poses[:, 2] = rng.normal(graph.poses[node, 2], _DRIFT_TURN, count)
    poses[:, :2] = marks[:, :2] - to_parent(poses, hits["point"])
    return poses


def search(
    graph: Graph,
    field: LikelihoodField,
    route: Route,
    count: int,
    rng: np.random.Generator,
    drift: float | None = None,
) -> ParticleFilter | None:
    """A filter of `count` particles at the end of a route; None if there was nothing to go by.

    It looks anywhere, or within about `drift` m of where the graph has the nodes.
    """
    route, count = route[-_MOST_NODES:], min(count, MOST_PARTICLES)
    touches = np.flatnonzero(graph.touching[route.nodes])[::_STRIDE]
    if not len(touches) or not len(field.marks):
        return None
    seen = Observations.of(graph, route.nodes)
    guesses = _guesses(graph, field, route.nodes[touches[0]], count, drift, rng)
    particles = ParticleFilter(guesses, graph.calibration.scale, rng)
    for at, last in zip(touches, [*touches[1:], len(route.nodes) - 1], strict=True):
        if at != touches[0]:
            guesses = _guesses(graph, field, route.nodes[at], int(_FRESH_SHARE * count), drift, rng)
            particles.inject(guesses, _FRESH_ODDS)
        part = slice(at + 1, last + 1)
        particles.run(field, seen.part(part), route[part])
    return particles
