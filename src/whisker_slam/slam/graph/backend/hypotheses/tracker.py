"""Keeps rival hypotheses beside a growing graph, and says when one has become the better.

The graph holds one set of loop closures, and builds on a wrong one until no single stretch can
undo it. The beam waits for the evidence.
"""

from collections.abc import Iterator

import numpy as np

from whisker_slam.core.poses import aligned_distances
from whisker_slam.slam.graph.backend.consistency import cost_terms
from whisker_slam.slam.graph.backend.factors import Unknowns
from whisker_slam.slam.graph.backend.hypotheses.beam import FIRST, Hypothesis, grown, improved
from whisker_slam.slam.graph.backend.hypotheses.submaps import Submaps
from whisker_slam.slam.graph.backend.loop_closure import settle
from whisker_slam.slam.graph.model.graph import Graph

_STEPS = 3  # that bring the graph's own poses to the submaps' optimum
# To replace the graph, a hypothesis must be cheaper by this, and move some submap this many scales.
_MARGIN, _DIFFERENT = 6.0, 1.2
_UNSETTLED = 0.8  # scales by which those steps move a graph that has missed an easy closure
_ROUGHNESS = 0.65  # share of its lead that a hypothesis may lose at full detail, being unpolished
# At the end, a rival may be dearer by this, and must differ by this many scales on average.
_PLAUSIBLE, _RIVAL_DISTANCE = 10.0, 0.5


class HypothesisTracker:
    """For a graph whose nodes are all joined by odometry. `scale` is its calibration's."""

    def __init__(self, scale: float) -> None:
        self.scale, self._submaps, self._beam = scale, Submaps(scale), [FIRST]

    @property
    def full(self) -> bool:
        """Whether it has no room for more of the path."""
        return self._submaps.full

    def propose(self, graph: Graph) -> Graph | None:
        """Take a graph's new nodes. Returns it as the best hypothesis has it, if that is better."""
        own = None
        while self._submaps.extend(graph):
            if len(self._submaps) > 1:
                own = self._own(graph)
                self._beam = grown(self._submaps.model, self._beam, own)
        if own is None:
            return None
        best, (poses, _) = self._beam[0], self._submaps.poses_in(graph)
        lead = own.cost - best.cost
        beaten = lead > _MARGIN and aligned_distances(poses, best.poses).max() > _DIFFERENT
        if not beaten and np.median(aligned_distances(poses, own.poses)) < _UNSETTLED:
            return None
        rival, present = self._placed(graph, best), graph.copy()
        new, old = (cost_terms(g, settle(g, 1, Unknowns.BIAS)).sum() for g in (rival, present))
        return rival if new < old + _ROUGHNESS * lead else None

    def rivals(self, graph: Graph) -> Iterator[Graph]:
        """Other plausible ways to close a graph's loops, the likeliest first.

        The search is not told how the graph has closed them.
        """
        while self._submaps.extend(graph):
            if len(self._submaps) > 1:
                self._beam = grown(self._submaps.model, self._beam)
        if len(self._submaps) < 2:
            return
        seen = [self._own(graph)]
        for rival in sorted(self._beam, key=lambda hypothesis: hypothesis.cost):
            apart = min(np.mean(aligned_distances(rival.poses, other.poses)) for other in seen)
            if rival.cost < seen[0].cost + _PLAUSIBLE and apart > _RIVAL_DISTANCE:
                seen.append(rival)
                yield self._placed(graph, rival)

    def _own(self, graph: Graph) -> Hypothesis:
        own = Hypothesis(*self._submaps.poses_in(graph), 0.0)
        for _ in range(_STEPS):
            own = improved(self._submaps.model, own.poses, own.bias)
        return own

    def _placed(self, graph: Graph, hypothesis: Hypothesis) -> Graph:
        placed = self._submaps.placed(graph, hypothesis.poses, hypothesis.bias)
        settle(placed, 2, Unknowns.BIAS)
        return placed
