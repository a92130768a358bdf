"""Loop closure: a stretch of path is localised afresh in the map that the other nodes make.

The particle filter keeps many hypotheses and uses free space, which greedy matching cannot. Its
path is only a proposal. It is optimised, and kept if the whole graph then hangs together better.
The stretch's old matches with the rest are dropped first, so wrong ones are taken back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from whisker_slam.core.poses import Array, integrate, to_local, to_parent
from whisker_slam.slam.graph.backend.consistency import cost_terms
from whisker_slam.slam.graph.backend.factors import BREAK_COST, Closure, Steps, Unknowns
from whisker_slam.slam.graph.backend.optimisation import FAR, NEAR, optimise
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.geometry import rotate
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import Surfaces
from whisker_slam.slam.graph.relocalisation.global_search import search
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.relocalisation.monte_carlo import (
    Observations,
    ParticleFilter,
    Route,
    path_fit,
)

_PARTICLES = 1500
_SEARCHED = 90  # nodes; a shorter stretch cannot have drifted out of the filter's reach
_DRIFT = 0.4  # scales per root of a node, by which a stretch's end may be out
_BIAS_SIGMA = 0.02, 0.025  # of odometry's pull, rad/m, and turning gain, while they are in doubt
_MOST_OF_PATH = 0.5  # share of it from which a stretch knows the bias better than the rest does
_FOUND = 10.0  # log odds against an unmapped place
_START_SIGMA = 0.06, 0.02  # scales and rad, of a stretch's first pose in the map beside it
# A proposal is optimised only if it moves some nodes by this many scales, and they fit better.
_DIFFERENT, _LEAST_GAIN = 0.4, 5.0
# It is then settled only if it stays this many scales away, and adds under this to odometry's cost.
_LEAST_SHIFT, _MOST_STRAIN = 0.6, 1.5 * BREAK_COST


def start_cloud(graph: Graph, node: int, count: int, rng: np.random.Generator) -> Array:
    """Errors (count, 3) of a node's pose in the map beside it, wider if it was only told it."""
    shift, turn = _START_SIGMA[0] * graph.calibration.scale, _START_SIGMA[1]
    errors = rng.standard_normal((count, 3)) * (shift, shift, turn)
    whitening = graph.nodes["whitening"][node].astype(float)
    if whitening[0, 0] > 0:
        errors += np.linalg.solve(whitening, rng.standard_normal((3, count))).T
    return errors - errors.mean(axis=0)


def own_route(graph: Graph, stretch: slice, unknowns: Unknowns = Unknowns.POSES) -> Route:
    """A stretch's route, shaped by its own odometry and contacts and by nothing else."""
    alone = graph.select(np.arange(len(graph))[stretch])
    alone.status["fixed"], alone.nodes["whitening"] = np.arange(len(alone)) == 0, 0.0
    if graph.localising:  # It may be made of false matches, and the map needs no help.
        return Route.along(graph, stretch, integrate(np.zeros(3), alone.motions()[1:]))
    settle(alone, unknowns=unknowns if len(alone) > _MOST_OF_PATH * len(graph) else Unknowns.POSES)
    route = Route.along(graph, stretch, alone.poses)
    return replace(route, bias_sigma=_BIAS_SIGMA) if unknowns >= Unknowns.BIAS else route


def follow(
    graph: Graph,
    field: LikelihoodField,
    route: Route,
    rng: np.random.Generator,
    start: Array | None = None,
) -> ParticleFilter:
    """A filter that has run along a route, from its first node's pose or else from `start`."""
    cloud = start_cloud(graph, route.nodes[0], _PARTICLES, rng)
    cloud += graph.poses[route.nodes[0]] if start is None else start
    particles = ParticleFilter(cloud, graph.calibration.scale, rng)
    particles.run(field, Observations.of(graph, route.nodes), route)
    return particles


def localise(
    graph: Graph,
    field: LikelihoodField,
    route: Route,
    rng: np.random.Generator,
    start: Array | None = None,
) -> Array:
    """The (n, 3) poses that `follow` finds, in the graph's order."""
    return follow(graph, field, route, rng, start).smoothed()[np.argsort(route.nodes)]


def _matches(graph: Graph, field: LikelihoodField, stretch: slice, poses: Array) -> Closure:
    hits = slice(graph.hit_starts[stretch.start], graph.hit_starts[stretch.stop])
    nodes, (points, facings) = graph.hits["node"][hits], np.hsplit(graph.body_hits()[hits], 2)
    at = poses[nodes - stretch.start]
    cells = field.space.cells(to_parent(at, points))
    matched = np.flatnonzero(field.nearest[cells] >= 0)
    marks = field.nearest[cells][matched]
    facings = rotate(at[matched, 2], facings[matched])
    outside = (facings * field.marks[marks, 2:4]).sum(axis=1) > -0.1
    matched, marks = matched[outside], marks[outside]
    targets = graph.poses[field.nodes[marks]]
    guide, strains = graph.copy(), np.zeros(len(graph) + 1)
    guide.poses[stretch] = poses
    steps = Steps(guide)
    strains[steps.nodes] = steps.squares
    # The gaps at a stretch's ends are no slips. They are drift, to be spread along the path.
    strains[[stretch.start, stretch.stop]] = 0.0
    return Closure(
        nodes[matched],
        points[matched],
        field.nodes[marks],
        to_local(targets, field.marks[marks, :2]),
        rotate(-targets[:, 2], field.marks[marks, 2:4]),
        graph.hit_weights()[hits][matched],
        strains,
    )


def attach(
    graph: Graph,
    field: LikelihoodField,
    stretch: slice,
    poses: Array,
    unknowns: Unknowns = Unknowns.POSES,
) -> None:
    """Optimise a graph so that a stretch meets the surfaces that it would from these poses."""
    closure = _matches(graph, field, stretch, poses)
    optimise(graph, associate(graph, stretch), FAR, closure=closure, unknowns=unknowns)


def settle(graph: Graph, rounds: int = 1, unknowns: Unknowns = Unknowns.POSES) -> Surfaces:
    """Associate and optimise in turn."""
    for _ in range(rounds):
        surfaces = associate(graph)
        optimise(graph, surfaces, NEAR, unknowns=unknowns)
    return surfaces


def field_without(graph: Graph, surfaces: Surfaces, stretch: slice) -> LikelihoodField:
    """The field of every node that makes the map, but for a stretch."""
    used = graph.mapping.copy()
    used[stretch] = False
    return LikelihoodField.of(graph, surfaces, used)


def cheapest(graph: Graph, rivals: Sequence[Graph], unknowns: Unknowns = Unknowns.POSES) -> Graph:
    """Settle some estimates alike, and return the one that hangs together best."""
    costs = [cost_terms(graph, settle(graph, 1, unknowns)).sum()]
    costs += [cost_terms(rival, settle(rival, 2, unknowns)).sum() for rival in rivals]
    return [graph, *rivals][int(np.argmin(costs))]


def _proposals(
    graph: Graph, field: LikelihoodField, route: Route, rng: np.random.Generator
) -> Iterator[Array]:
    """Paths for a route: tracked from its start, and traced back from wherever its end fits."""
    yield localise(graph, field, route, rng)
    if len(route.nodes) >= _SEARCHED:
        drift = _DRIFT * graph.calibration.scale * np.sqrt(len(route.nodes))
        found = search(graph, field, route, 2 * _PARTICLES, rng, drift)
        if found is not None and found.evidence > _FOUND:
            pose, _ = found.consensus()
            apart = np.hypot(*(pose - graph.poses[route.nodes[-1]])[:2])
            if apart > graph.calibration.scale:
                yield localise(graph, field, route.reversed(), rng, pose)


def _shift(a: Graph, b: Graph) -> float:
    return float(np.hypot(*(a.poses - b.poses)[:, :2].T).max())


def _is_contender(graph: Graph, rival: Graph) -> bool:
    """Whether a rival is worth settling: it has not slid back, and odometry can bear it."""
    if _shift(graph, rival) <= _LEAST_SHIFT * graph.calibration.scale:
        return False
    return Steps(rival).cost() - Steps(graph).cost() < _MOST_STRAIN


def close_loop(
    graph: Graph,
    stretch: slice,
    rng: np.random.Generator,
    *,
    backward: bool = False,
    unknowns: Unknowns = Unknowns.POSES,
) -> float:
    """Try to place a stretch better. If that is done, returns how far it moved, m; otherwise 0."""
    field = field_without(graph, associate(graph), stretch)
    if not len(field.marks):
        return 0.0
    route, now, rivals = own_route(graph, stretch, unknowns), graph.poses[stretch], []
    seen = Observations.of(graph, route.nodes)
    for poses in _proposals(graph, field, route.reversed() if backward else route, rng):
        gain = np.maximum(path_fit(field, seen, poses) - path_fit(field, seen, now), 0.0)
        moved = np.hypot(*(poses - now)[:, :2].T) > _DIFFERENT * graph.calibration.scale
        if gain[moved].sum() > _LEAST_GAIN:
            rival = graph.copy()
            attach(rival, field, stretch, poses, unknowns)
            if _is_contender(graph, rival):
                rivals.append(rival)
    if not rivals:
        return 0.0
    best = cheapest(graph, rivals, unknowns)
    shift = _shift(graph, best)
    graph.poses, graph.calibration = best.poses, best.calibration
    return shift
