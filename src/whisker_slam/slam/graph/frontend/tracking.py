"""The live pose: a small particle filter in the map that the back end last handed over."""

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.graph.backend.loop_closure import start_cloud
from whisker_slam.slam.graph.backend.review import Update
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.geometry import composed, lever
from whisker_slam.slam.graph.model.graph import ANYWHERE, TOLD, Graph
from whisker_slam.slam.graph.model.keyframes import UNKNOWN_POSE, Keyframes
from whisker_slam.slam.graph.relocalisation.monte_carlo import Observations, ParticleFilter, Route

_PARTICLES = 600
_MOST_REPLAYED = 48  # nodes before an update's last


class Tracker:
    """Follows the keyframes that come after an update of the back end's."""

    def __init__(self, update: Update, rng: np.random.Generator) -> None:
        self._update, self._rng, graph = update, rng, update.graph
        self._twist_covariance = update.twist_covariance
        self._next, self._pose, self._spread = len(graph), np.zeros(3), np.zeros((3, 3))
        self._shift = np.zeros(3)
        self._particles: ParticleFilter | None = None
        self.adrift = bool(graph.status["adrift"][-1:].any())
        if len(graph):
            # Starting from the last touch gives the cloud the spread that it has gained since.
            recent = slice(max(len(graph) - _MOST_REPLAYED, 0), len(graph))
            sure = np.diff(graph.hit_starts[recent.start :]) > 0
            sure |= ~graph.status["linked"][recent]
            node = recent.start + int(np.flatnonzero(sure).max(initial=0))
            self._restart(graph, node, graph.poses[node])
            self._next = node + 1

    def _restart(self, graph: Graph, node: int, pose: Array) -> None:
        errors = start_cloud(graph, node, _PARTICLES, self._rng)
        self._particles = ParticleFilter(pose + errors, graph.calibration.scale, self._rng)
        self._pose, self._spread = pose, np.cov(errors.T)

    def follow(self, keyframes: Keyframes, calibration: Calibration) -> None:
        """Take the keyframes that are new."""
        if self._next == len(keyframes):
            return
        new, self._next = keyframes.since(self._next, calibration), len(keyframes)
        motions, sigma = new.motions(), np.sqrt(new.step_variances())
        first = int(np.flatnonzero(new.nodes["start"]).max(initial=0))
        if kind := new.nodes["start"][first]:
            self.adrift, self._twist_covariance = kind == ANYWHERE, np.zeros((3, 3))
            self._restart(new, first, new.nodes["anchor"][first] if kind == TOLD else self._pose)
        assert self._particles is not None
        nodes, self._shift = np.arange(first, len(new)), new.lag_shifts()[-1]
        field, before = self._update.field, self._particles.evidence
        seen = Observations.of(new, nodes if not self.adrift else nodes[:0])
        if not self.adrift:
            self._particles.run(field, seen, Route(nodes, motions[nodes], sigma[nodes]))
        mean, self._spread = self._particles.moments()
        for motion in motions[nodes]:
            self._pose = composed(self._pose, motion)
        # Where the map says nothing, odometry is free of the particles' sampling noise.
        if abs(self._particles.evidence - before) > 1e-6:
            self._pose = mean

    def particles(self) -> Array:
        """The (n, 3) poses at the last keyframe."""
        return np.zeros((0, 3)) if self._particles is None else self._particles.poses()

    def estimate(self, rest: Array, calibration: Calibration) -> tuple[Array, Array]:
        """The pose and its covariance, after the (3,) odometry `rest` from the last keyframe."""
        pose = composed(composed(self._pose, self._shift), calibration.odometry.motion(rest))
        if self.adrift:
            return pose, UNKNOWN_POSE
        carry = lever(pose)
        return pose, self._spread + carry @ self._twist_covariance @ carry.T
