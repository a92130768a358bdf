"""The back end's round of work, done each time a few more keyframes have come."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from whisker_slam.core.poses import Array, aligned_distances, integrate
from whisker_slam.slam.graph.backend.consistency import with_false_shares
from whisker_slam.slam.graph.backend.factors import Unknowns
from whisker_slam.slam.graph.backend.hypotheses.tracker import HypothesisTracker
from whisker_slam.slam.graph.backend.loop_closure import (
    attach,
    cheapest,
    close_loop,
    field_without,
    follow,
)
from whisker_slam.slam.graph.backend.optimisation import FAR, Solution, optimise
from whisker_slam.slam.graph.backend.right_angles import find_axis, square_new_walls
from whisker_slam.slam.graph.backend.straight_walls import join_walls
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.graph import NO_WALL, Graph
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.relocalisation.monitor import Monitor
from whisker_slam.slam.graph.relocalisation.monte_carlo import Route
from whisker_slam.slam.graph.relocalisation.recovery import relocalise
from whisker_slam.slam.graph.settings import GraphSettings

BATCH = 16  # keyframes between two rounds
_FREE = 80  # of the latest keyframes, that every round optimises
# Every second round tries to close a loop with the last 64 keyframes, every fourth with the last
# 128, and so on. Each length then costs the same per keyframe.
_SHORTEST, _LONGEST = 4 * BATCH, 2048
_BESIDE_BEAM = 256  # the longest, while rival hypotheses look after the longer loops
_BEAM_SIZE = 400  # keyframes that take about as long as a step of those
_MARGIN, _MARGIN_PER_NODE = 6.0, 0.025  # scales round a stretch in which it may find its place
# Odometry's bias is known only from closed loops. So when a stretch is this share of the path or
# more, the bias is solved for with it.
_MUCH_OF_PATH = 0.35
_TIGHTENING = (*FAR[1:-1], 1.0)  # widths of the loss, for constraints that were just added
_INFLATION = 1.5  # of the reported covariance, for linearisation and doubtful matches
_REPORTED_SHIFT = 1.0  # scales; a smaller correction is not worth calling a loop closure


@dataclass(frozen=True)
class Plan:
    """What a round is to do, beyond placing the new keyframes."""

    stretches: tuple[int, ...]  # lengths of the path's end to localise afresh
    whole: bool  # whether to solve the whole graph
    search: bool  # whether to look for the body in all of the map
    size: int  # keyframes that it will handle, as a measure of its time


@dataclass(frozen=True)
class Update:
    """The outcome of a round. Nothing in it is changed afterward."""

    graph: Graph
    field: LikelihoodField  # of the map near the last keyframe
    twist_covariance: Array = dataclasses.field(
        default_factory=lambda: np.zeros((3, 3))
    )  # of that map
    lost: bool = False
    particles: Array = dataclasses.field(default_factory=lambda: np.zeros((0, 3)))  # of a search
    closures: tuple[float, ...] = ()  # the times of all so far
    relocalisations: int = 0
    position_sigma: float = 0.0  # m, as of the last time that the whole graph was solved


def last_start(graph: Graph) -> int:
    """The last node that odometry does not tie to the one before."""
    return int(np.flatnonzero(~graph.status["linked"]).max(initial=0))


def refine(graph: Graph) -> Solution | None:
    """Solve the whole graph, with its calibration, its right angles and its long walls."""
    graph.walls, graph.status["square"] = np.full(len(graph.hits), NO_WALL), False
    graph.calibration = dataclasses.replace(graph.calibration, axis=None)
    surfaces, unknowns = associate(graph), Unknowns.CALIBRATION
    solution = optimise(graph, surfaces, unknowns=unknowns)
    if solution is None:
        return None
    graph.calibration = with_false_shares(graph, surfaces)
    if graph.localising:
        return solution
    if find_axis(graph, surfaces, solution):
        solution = optimise(graph, surfaces, _TIGHTENING, unknowns=unknowns) or solution
    if joined := join_walls(graph, surfaces, solution):
        return optimise(graph, joined, _TIGHTENING, unknowns=unknowns)
    return solution


def try_stretch(
    graph: Graph, first: int, last: int, rng: np.random.Generator, *, backward: bool = False
) -> float:
    """`close_loop`, in the part of the graph that it can affect."""
    calibration, give = graph.calibration, last - first
    if give > _MUCH_OF_PATH * len(graph) and not graph.localising:
        return close_loop(graph, slice(first, last), rng, backward=backward, unknowns=Unknowns.BIAS)
    margin = calibration.reach + calibration.scale * (_MARGIN + _MARGIN_PER_NODE * give)
    local, nodes = graph.neighbourhood(max(first - give, 0), min(last + give, len(graph)), margin)
    stretch = slice(*np.searchsorted(nodes, [first, last]).tolist())
    shift = close_loop(local, stretch, rng, backward=backward)
    graph.absorb(local, nodes)
    return shift


class BackEnd:
    """Runs the rounds on a graph that begins with `saved`, which is empty for a new map."""

    def __init__(self, settings: GraphSettings, rng: np.random.Generator, saved: Graph) -> None:
        self._settings, self._rng, self._saved = settings, rng, saved
        self._first = first = len(saved)
        self._rounds, self._next_whole = 0, first + 2 * BATCH
        self._monitor = Monitor(since=first)
        self._hypotheses: HypothesisTracker | None = None
        self._covariance = self._recent_covariance = np.zeros((3, 3))
        self._closures: tuple[float, ...] = ()
        self._relocalisations, self._position_sigma = 0, 0.0

    def plan(self, count: int) -> Plan:
        """The next round's plan, for a graph of `count` nodes."""
        self._rounds += 1
        longest = min(2 * BATCH * (self._rounds & -self._rounds), _LONGEST)
        if self._monitor.suspicious and self._rounds % 2:
            longest = max(longest, min(4 * (count - self._monitor.since), _LONGEST // 4))
        if searching := self._hypotheses is not None and not self._hypotheses.full:
            longest = min(longest, _BESIDE_BEAM)
        lengths = [_SHORTEST << k for k in range(8) if _SHORTEST << k <= longest]
        lengths = [length for length in lengths if length < 1.5 * (count - self._first)]
        whole = count >= self._next_whole
        if whole:
            self._next_whole = count + int(self._settings.review_growth * (count - self._first))
        search = self._monitor.suspicious and self._rounds % 2 == 0
        size = _FREE + 2 * sum(lengths) + count * (whole or search) + _BEAM_SIZE * searching
        return Plan(tuple(lengths), whole, search, size)

    def run(self, graph: Graph, old: int, plan: Plan) -> Update:
        """Revise a graph, in place, whose nodes from `old` on have been placed by odometry."""
        starts = old + np.flatnonzero(~graph.status["linked"][old:])
        for first, last in zip([old, *starts], [*starts, len(graph)], strict=True):
            if first < last and not graph.status["adrift"][first]:
                self._track(graph, first, last)
        start, particles = last_start(graph), np.zeros((0, 3))
        if not graph.status["adrift"][-1]:
            if plan.whole:
                self.take_uncertainty(graph, refine(graph))
            for length in plan.stretches:
                self._close_loop(graph, start, length)
            if self._monitor.lost and max(plan.stretches, default=0) <= _SHORTEST:
                self._close_loop(graph, start, 2 * _SHORTEST)  # Most often it has only slipped.
        self._weigh_hypotheses(graph)
        if (plan.search and self._monitor.suspicious) or graph.status["adrift"][-1]:
            particles = self._relocalise(graph, start)
        return dataclasses.replace(self.hand_over(graph), particles=particles)

    def take_uncertainty(self, graph: Graph, solution: Solution | None) -> None:
        """Note how well a solution of the whole graph is determined."""
        if solution is not None:
            self._covariance = solution.twist_covariance(int(graph.hits["node"].max(initial=0)))
            self._position_sigma = solution.position_sigma(graph.poses)

    def hand_over(self, graph: Graph) -> Update:
        """What the tracker needs of a graph, which is put in the saved map's frame for good."""
        graph.align_with(self._saved)
        local, _ = self._surroundings(graph, len(graph) - BATCH, len(graph))
        return Update(
            graph,
            LikelihoodField.of(local, associate(local), local.mapping),
            _INFLATION * (self._covariance + self._recent_covariance),
            self._monitor.lost or bool(graph.status["adrift"][-1]),
            closures=self._closures,
            relocalisations=self._relocalisations,
            position_sigma=self._position_sigma,
        )

    @staticmethod
    def _surroundings(graph: Graph, first: int, last: int) -> tuple[Graph, Array]:
        margin = graph.calibration.reach + _MARGIN * graph.calibration.scale
        return graph.neighbourhood(max(first, 0), last, margin)

    def _track(self, graph: Graph, first: int, last: int) -> None:
        """Place new keyframes, with the batch before them, in the map of the older ones."""
        start = int(np.flatnonzero(~graph.status["linked"][: first + 1]).max())
        if start == first:
            self._monitor.reset(first)
        local, nodes = self._surroundings(graph, max(min(last - _FREE, first - BATCH), start), last)
        stretch = slice(*np.searchsorted(nodes, [max(first - BATCH, start), last]).tolist())
        field = field_without(local, associate(local), stretch)
        reckoned = integrate(np.zeros(3), local.motions()[stretch][1:])
        particles = follow(local, field, Route.along(local, stretch, reckoned), self._rng)
        attach(local, field, stretch, particles.smoothed())
        surfaces = associate(local)
        solution = optimise(local, surfaces)
        if solution is not None and square_new_walls(local, surfaces, solution):
            solution = optimise(local, surfaces, _TIGHTENING)
        touched = stretch.start + np.flatnonzero(local.touching[stretch])
        if solution is not None and len(touched):
            self._recent_covariance = solution.twist_covariance(touched[-1])
        graph.absorb(local, nodes)
        fits, hits = particles.fits[first - last :], np.diff(graph.hit_starts[first : last + 1])
        self._monitor.observe(first, fits, hits, mapping=not graph.localising)

    def _close_loop(self, graph: Graph, start: int, length: int) -> None:
        # A cut that falls in a different place each time finds what a fixed one would not.
        first = len(graph) - int(length * self._rng.uniform(0.75, 1.25))
        if start == 0:  # Some of the path must be left, to make the map.
            first = max(first, int(len(graph) * self._rng.uniform(0.1, 0.3)))
        shift = try_stretch(graph, max(first, start), len(graph), self._rng)
        if shift > _REPORTED_SHIFT * graph.calibration.scale:
            self._closures += (float(graph.nodes["t"][-1]),)
            self._monitor.reset(len(graph))

    def _weigh_hypotheses(self, graph: Graph) -> None:
        scale = graph.calibration.scale
        if self._first or not graph.unbroken:
            self._hypotheses = None
            return
        if self._hypotheses is None or self._hypotheses.scale != scale:
            self._hypotheses = HypothesisTracker(scale)
        if (better := self._hypotheses.propose(graph)) is not None:
            before, graph.poses, graph.status = graph.poses, better.poses, better.status
            graph.calibration = better.calibration
            self.take_uncertainty(graph, refine(graph))
            self._monitor.reset(len(graph))
            # Submaps know no right angles, so solving the graph often undoes what they changed.
            if aligned_distances(graph.poses, before).max() > _REPORTED_SHIFT * scale:
                self._closures += (float(graph.nodes["t"][-1]),)

    def _relocalise(self, graph: Graph, start: int) -> Array:
        adrift = graph.status["adrift"][-1]
        first = start if adrift else max(self._monitor.since - 2 * BATCH, start, 1)
        found, particles = relocalise(graph, first, self._settings.search_particles, self._rng)
        if found is None:
            return particles
        self._monitor.reset(len(graph))  # It has been found, if only where it was thought to be.
        if not adrift:
            # If odometry can be bent to reach the place, it was a loop and not a kidnapping.
            looped = found.copy()
            looped.status["linked"] = graph.status["linked"]
            optimise(looped, associate(looped), FAR[2:])
            found = cheapest(graph, [looped, found])
        self._relocalisations += found is not graph
        graph.poses, graph.status = found.poses, found.status
        return particles[:0]
