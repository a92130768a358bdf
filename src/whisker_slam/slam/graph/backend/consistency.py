"""How well a graph hangs together, as a cost by which two rival estimates can be compared.

A wrong map must strain odometry, hold more wall than it needs, or have hits where whiskers swept.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from whisker_slam.core.poses import Array
from whisker_slam.slam.graph.backend.factors import BREAK_COST, Steps, square_cost
from whisker_slam.slam.graph.backend.self_calibration import bias_cost
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.free_space import FreeSpace
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import LOOSE, Surfaces, locate_all
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.relocalisation.monte_carlo import Observations, path_fit

# Costs are negative log probabilities.
_WALL_COST = 4.5  # per scale of length
_CONFLICT_COST = 5.0  # of a node whose hits are all in swept space
_KERNEL = 1.5  # cells over which the density of hits is measured
_BEHIND = 1.5  # cells behind a hit at which a pass contradicts it
_CONTRADICTED = 0.3  # conflict from which a hit is taken to be false
_TRUST_PRIOR = 10.0  # hits for which a whisker is taken to be like the others, and they to be sound


def _conflicts(graph: Graph, surfaces: Surfaces) -> tuple[Array, Array, Array, float]:
    """Per hit: its share of its node, the density of those round it, and from 0 to 1 how surely
    whiskers swept through it. Last comes the side of the cells that the density is per.
    """
    node, space = graph.hits["node"], FreeSpace.of(graph, graph.mapping)
    weights = graph.hit_weights() * graph.mapping[node]
    weights /= np.maximum(np.bincount(node, weights, len(graph)), 1.0)[node]
    placed = graph.map_hits()
    points = placed[:, :2].copy()
    normals = np.where(
        surfaces.owners[:, None] == LOOSE,
        placed[:, 2:],
        locate_all(surfaces.table, surfaces.owners, points)[:, 1:3],
    )
    cells, density = space.cells(points), np.zeros_like(space.passes)
    np.add.at(density, cells, weights.astype(np.float32))
    density = ndimage.gaussian_filter(density, _KERNEL, truncate=3)[cells]
    behind = points - _BEHIND * space.cell * normals
    corners = space.cell / 2 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    passes = np.mean([np.minimum(space.passes[space.cells(behind + c)], 3) for c in corners], 0)
    # Among many hits, a few passes are noise.
    return weights, density, (1 - np.exp(-passes)) / (1 + 10 * density), space.cell


def cost_terms(graph: Graph, surfaces: Surfaces) -> Array:
    """The costs of odometry's errors, of the length of wall, and of the conflicts."""
    free = ~graph.status["fixed"]
    motion = Steps(graph).cost() + BREAK_COST * np.count_nonzero(free & ~graph.status["linked"])
    if graph.localising:
        nodes, field = np.flatnonzero(free), LikelihoodField.of(graph, surfaces, graph.mapping)
        fit = path_fit(field, Observations.of(graph, nodes), graph.poses[nodes])
        return np.array([motion, 0.0, -fit.sum()])
    motion += square_cost(graph, surfaces) + bias_cost(graph)
    weights, density, conflict, cell = _conflicts(graph, surfaces)
    # Along a wall, the reciprocals of the density add up to its length.
    length = (weights / (density + 0.05)).sum() * cell / (_KERNEL * np.sqrt(2 * np.pi))
    length /= graph.calibration.scale
    return np.array([motion, _WALL_COST * length, _CONFLICT_COST * weights @ conflict])


def conflicts(graph: Graph, surfaces: Surfaces) -> Array:
    """From 0 to 1, how surely whiskers swept through the place of each hit."""
    return _conflicts(graph, surfaces)[2]


def false_hits(graph: Graph, surfaces: Surfaces) -> Array:
    """Mask of the hits that no second whisker backs, and that are in swept space."""
    return graph.hits["alone"] & (conflicts(graph, surfaces) > _CONTRADICTED)


def with_false_shares(graph: Graph, surfaces: Surfaces) -> Calibration:
    """The calibration, with how often each whisker's lone hits are in swept space."""
    lone, count = graph.hits["alone"], len(graph.calibration.false_share)
    whiskers, false = graph.hits["whisker"][lone], false_hits(graph, surfaces)[lone]
    seen, wrong = np.bincount(whiskers, minlength=count), np.bincount(whiskers, false, count)
    # One bad whisker must not lower the trust in the rest, so none has more than its say.
    say = _TRUST_PRIOR / (seen + _TRUST_PRIOR)
    usual = (say @ wrong) / (say @ seen + _TRUST_PRIOR)
    shares = (wrong + usual * _TRUST_PRIOR) / (seen + _TRUST_PRIOR)
    shares[0] = 0.0
    return replace(graph.calibration, false_share=shares)
