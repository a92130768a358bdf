"""The refinement at the end of a log, when every stretch can be matched against all the rest."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from whisker_slam.core.poses import align, compose
from whisker_slam.slam.graph.backend.consistency import conflicts
from whisker_slam.slam.graph.backend.factors import Unknowns
from whisker_slam.slam.graph.backend.loop_closure import cheapest
from whisker_slam.slam.graph.backend.optimisation import Solution
from whisker_slam.slam.graph.backend.review import BackEnd, refine, try_stretch
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.keyframes import empty_graph, extended
from whisker_slam.slam.graph.settings import GraphSettings

_LONGEST, _SHORTEST = 1400, 24  # keyframes in a stretch
_HALVINGS = 4
_DISCORD = 0.08  # past which a map is given a rival
_LOOSE, _SHORT_LOG = 0.17, 1500  # so is one with this many scales of doubt, and fewer keyframes
_MOST_MAPPINGS, _AGREEMENT = 3, 1.25  # It stops sooner if two paths are within this many scales.
_FEW_HITS = 50  # which say too little to count
_REMAP_BATCH = 24  # keyframes
_ROUNDS = 3  # of association and calibration, to finish with


class Refined(NamedTuple):
    """A finished graph."""

    graph: Graph
    solution: Solution | None
    disagreement: float | None = None  # m to the nearest other path, if the log was mapped again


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


def _discord(graph: Graph) -> float:
    """The share of hits in swept space, among those that a second whisker backs."""
    backed = ~graph.hits["alone"]
    return float(conflicts(graph, associate(graph))[backed].sum() / (backed.sum() + _FEW_HITS))


def _remap(graph: Graph, settings: GraphSettings, rng: np.random.Generator) -> Graph:
    """Map the keyframes again from the start.

    A long log shows the robot's calibration even in a wrong map, so that is then held.
    """
    unknowns = Unknowns.CALIBRATION if len(graph) < _SHORT_LOG else Unknowns.POSES
    again = empty_graph(replace(graph.calibration, axis=None))
    back_end = BackEnd(settings, rng, again, unknowns)
    for count in [*range(_REMAP_BATCH, len(graph), _REMAP_BATCH), len(graph)]:
        old, again = len(again), extended(again, graph.select(np.arange(count)))
        back_end.revise(again, old, back_end.plan(count))
    return again


def _finished(graph: Graph, first: int, rng: np.random.Generator) -> Refined:
    _polish(graph, first, rng)
    for _ in range(_ROUNDS - 1):
        refine(graph)
    return Refined(graph, refine(graph))


def _in_doubt(graph: Graph, solution: Solution | None) -> bool:
    """Whether a map contradicts itself, or is short and held by so little that it could not."""
    if solution is None:
        return False
    loose = solution.position_sigma(graph.poses) > _LOOSE * graph.calibration.scale
    held_by_little = loose and len(graph.hits) > _FEW_HITS and len(graph) < _SHORT_LOG
    return held_by_little or _discord(graph) > _DISCORD


def _distance(a: Graph, b: Graph) -> float:
    """The median distance between two paths after a rigid alignment, m."""
    apart = compose(align(a.poses, b.poses), a.poses) - b.poses
    return float(np.median(np.hypot(apart[:, 0], apart[:, 1])))


def _is_better(challenger: Graph, best: Graph) -> bool:
    rival = challenger.copy()  # Costs compare only under the same noise figures.
    odometry = replace(rival.calibration.odometry, noise=best.calibration.odometry.noise)
    rival.calibration = replace(
        rival.calibration, odometry=odometry, false_share=best.calibration.false_share
    )
    return cheapest(best.copy(), [rival]) is rival


def refine_finally(
    graph: Graph, first: int, settings: GraphSettings, rng: np.random.Generator
) -> Refined:
    """The best graph that can be made of one whose nodes before `first` were a saved map."""
    best = _finished(graph.copy(), first, rng)
    if first > 0 or graph.nodes["start"][1:].any():
        return best
    others: list[Graph] = []
    # A wrong closure that later ones were built on is out of reach of any one stretch.
    while len(others) + 1 < _MOST_MAPPINGS and _in_doubt(best.graph, best.solution):
        other = _finished(_remap(best.graph, settings, rng), 0, rng)
        if _is_better(other.graph, best.graph):
            best, other = other, best
        others.append(other.graph)
        apart = min(_distance(best.graph, graph) for graph in others)
        best = best._replace(disagreement=apart)
        if apart < _AGREEMENT * graph.calibration.scale:
            break
    return best
