"""The refinement at the end of a log, when every stretch can be matched against all the rest."""

from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from whisker_slam.core.poses import aligned_distances
from whisker_slam.slam.graph.backend.consistency import conflicts, cost_terms
from whisker_slam.slam.graph.backend.hypotheses.tracker import HypothesisTracker
from whisker_slam.slam.graph.backend.loop_closure import settle
from whisker_slam.slam.graph.backend.optimisation import Solution
from whisker_slam.slam.graph.backend.review import refine, try_stretch
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.graph import Graph

_LONGEST, _SHORTEST = 1400, 24  # keyframes in a stretch
_HALVINGS = 4
_ROUNDS = 3  # of association and calibration, to finish with
_DISCORD = 0.085  # share of the hits in swept space, past which rivals to a map are sought
_LOOSE, _SHORT_LOG = 0.17, 1500  # or if it has this many scales of doubt and fewer keyframes
_FEW_HITS = 50  # which say too little to choose between maps
_RIVALS = 2  # for a short log; a long one gets one
_CLOSE_CALL = 25.0  # of cost, within which a rival may well be the true map


class Refined(NamedTuple):
    """A finished graph."""

    graph: Graph
    solution: Solution | None
    ambiguity: float | None = None  # m to the furthest path that fits nearly as well, if sought


def _polish(graph: Graph, first: int, rng: np.random.Generator) -> None:
    """Localise the nodes from `first` on afresh, in ever shorter stretches."""
    refine(graph)
    starts = [first, *(first + 1 + np.flatnonzero(~graph.status["linked"][first + 1 :]))]
    for start, stop in pairwise([*starts, len(graph)]):
        longest = min((stop - start + 1) // 2, _LONGEST) * (not graph.status["adrift"][start])
        for halvings in range(_HALVINGS):
            length = longest >> halvings
            for begin in range(start, stop - length // 2, length) if length >= _SHORTEST else ():
                end = min(begin + length, stop)
                # A stretch is entered from where it joins the rest.
                backward = begin == 0 or (end < stop and halvings % 2 == 1)
                try_stretch(graph, begin, end, rng, backward=backward)


def _finished(graph: Graph, first: int, rng: np.random.Generator) -> Refined:
    _polish(graph, first, rng)
    for _ in range(_ROUNDS - 1):
        refine(graph)
    return Refined(graph, refine(graph))


def _discord(graph: Graph) -> float:
    """The share of hits in swept space, among those that a second whisker backs."""
    backed = ~graph.hits["alone"]
    return float(conflicts(graph, associate(graph))[backed].sum() / (backed.sum() + _FEW_HITS))


def _in_doubt(graph: Graph, solution: Solution | None) -> bool:
    """Whether a map contradicts itself, or is short and held by so little that it could not."""
    if solution is None or len(graph.hits) <= _FEW_HITS:
        return False
    loose = solution.position_sigma(graph.poses) > _LOOSE * graph.calibration.scale
    return (loose and len(graph) < _SHORT_LOG) or _discord(graph) > _DISCORD


def _cost(graph: Graph, like: Calibration) -> float:
    graph = graph.copy()  # Costs compare only under the same noise figures.
    odometry = replace(graph.calibration.odometry, noise=like.odometry.noise)
    graph.calibration = replace(graph.calibration, odometry=odometry, false_share=like.false_share)
    return float(cost_terms(graph, settle(graph)).sum())


def refine_finally(graph: Graph, first: int, rng: np.random.Generator) -> Refined:
    """The best graph that can be made of one whose nodes before `first` were a saved map."""
    own = _finished(graph.copy(), first, rng)
    if first > 0 or not graph.unbroken or not _in_doubt(own.graph, own.solution):
        return own
    # The calibration is known now, so a fresh search has truer submaps than the live one had.
    calibration = own.graph.calibration
    rivals, short = HypothesisTracker(calibration.scale).rivals(own.graph), len(graph) < _SHORT_LOG
    others = [own.graph.copy(), *islice(rivals, _RIVALS)] if short else islice(rivals, 1)
    maps = [own, *(_finished(other, 0, rng) for other in others)]
    costs = np.array([_cost(each.graph, calibration) for each in maps])
    best = maps[int(costs.argmin())]
    ambiguity = max(
        float(np.median(aligned_distances(maps[k].graph.poses, best.graph.poses)))
        for k in np.flatnonzero(costs < costs.min() + _CLOSE_CALL)
    )
    return best._replace(ambiguity=ambiguity)
