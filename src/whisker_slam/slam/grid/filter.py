"""One pass of the grid particle filter of Fox et al. (2012) and Pearson et al. (2013)."""

import math
from collections.abc import Sequence

import numpy as np

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, between, compose
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.common.particles import effective_size, systematic_sample
from whisker_slam.slam.grid.ancestry import Ancestry, moments
from whisker_slam.slam.grid.evidence import Evidence, gather
from whisker_slam.slam.grid.known_map import KnownMap
from whisker_slam.slam.grid.learned_maps import LearnedMaps
from whisker_slam.slam.grid.motion import MotionModel, motion_size
from whisker_slam.slam.grid.settings import GridSettings

_STILL = 0.1  # cells of motion under which a whisk repeats the last one
_FOUND = 10  # cells of spread under which a search is over
_LOST_FIT = 0.15  # running mean likelihood of a contact under which the filter is lost

Start = tuple[Array | None, Array | None]
"""A pose and its covariance, as given to `set_pose`."""


class GridFilter:
    """With `edges`, a contact that has a normal is mapped as an oriented edge as well as a blob.

    Given a `known` map, all the particles share it and none adds to it.
    """

    def __init__(
        self,
        settings: GridSettings,
        seed: int,
        body_radius: float,
        edges: bool,
        known: KnownMap | None = None,
    ) -> None:
        self._settings, self._body_radius, self._edges = settings, body_radius, edges
        self._rng = np.random.default_rng(seed)
        self.maps = known or LearnedMaps(settings, settings.particles)
        self._motion = MotionModel(settings.noise, settings.particles, self._rng, bool(known))
        self._ancestry = Ancestry(settings.particles)
        self._poses = np.zeros((settings.particles, 3))
        self._weights = np.full(settings.particles, 1 / settings.particles)
        self._odometry: Array | None = None  # at the last whisk
        self.start: Start | None = None
        self.anchored = bool(known)  # whether the map has a contact to be wrong about
        self._mapping, self.searching = not known, False
        self._unweighed = math.inf  # motion since the particles were last weighed, m
        self._fit = 1.0
        self.best = 0  # the likeliest particle, or after resampling a copy of it
        self.resamplings = 0
        self.evidence = 0.0  # log marginal likelihood of the whisks
        self.mapless = 0.0  # the same if every contact had been on unknown ground

    @property
    def bias(self) -> Array:
        """The (4,) estimate of odometry's bias."""
        return self._weights @ self._motion.bias

    def load(self, cells: Array, corner: Array, mapping: bool) -> None:
        """Start every particle from what `LearnedMaps.cells` returned."""
        assert isinstance(self.maps, LearnedMaps)
        self.maps.load(cells, corner)
        self._mapping, self.anchored = mapping, bool(cells[..., 0].any())

    def rerun(self, whisks: Sequence[Whisk], bias: Array, learned: bool) -> "GridFilter":
        """A new pass over the whisks from the same start, with the (4,) bias as its first guess."""
        seed = int(self._rng.integers(2**63))
        known = self.maps if isinstance(self.maps, KnownMap) else None
        other = GridFilter(self._settings, seed, self._body_radius, self._edges, known)
        other._motion.start_from(bias, learned)
        if self.start is not None:
            other.set_pose(*self.start)
        for whisk in whisks:
            other.step(whisk)
        return other

    def step(self, whisk: Whisk) -> Estimate:
        """Move, weigh, resample and map."""
        self._move(whisk.odometry)
        edges = self._edges and self._mapping
        evidence = gather(whisk.contacts, self._settings, self._body_radius, edges)
        moved = self._unweighed > _STILL * self._settings.resolution or self._settings.noise.glitch
        if self.anchored and moved:
            self._weigh(evidence)
        if self._mapping and not self.searching and isinstance(self.maps, LearnedMaps):
            self.maps.add(self._poses, evidence)
            self.anchored = self.anchored or len(evidence.hits) > 0
        self._ancestry.record(self._poses, self._weights, not (self._mapping or self.searching))
        pose, covariance = self._moments()
        if self._settings.rules == "papers":
            pose = self._poses[self.best].copy()
        lost = self.searching or (not self._mapping and self._fit < _LOST_FIT)
        return Estimate(whisk.t, pose, covariance, lost)

    def _move(self, odometry: Array) -> None:
        if self._odometry is not None:
            step = between(self._odometry, odometry)
            self._unweighed += float(motion_size(step, self._settings.noise))
            # Before the first contact, noise would only move the map's origin.
            move = self._motion.move if self.anchored else compose
            self._poses = move(self._poses, step)
        elif self.start is None:
            self._poses = np.tile(odometry, (len(self._poses), 1))
        self._odometry = odometry

    def _weigh(self, evidence: Evidence) -> None:
        self._unweighed = 0.0
        likelihood = self.maps.weigh(self._poses, evidence)
        if total := evidence.hits[:, 2].sum():
            self.mapless += total * math.log(self._settings.prior)
            self._fit += 0.1 * (self._weights @ np.exp(likelihood[:, 0] / total) - self._fit)
        score = likelihood.sum(axis=1) * (0.3 if self.searching else 1.0)
        weights = self._weights * np.exp(score - score.max()) + 1e-300
        self._weights = weights / weights.sum()
        self.best = int(weights.argmax())
        self.evidence += score.max() + math.log(weights.sum())
        count = len(weights)
        if self.searching:
            spread = math.sqrt(np.trace(self._moments()[1][:2, :2]))
            if spread < _FOUND * self._settings.resolution:
                self.searching, count = False, self._settings.particles
        effective = effective_size(self._weights)
        if count != len(weights) or effective < self._settings.resample_below * count:
            self._resample(count)
            self.resamplings += 1

    def _resample(self, count: int) -> None:
        parents = systematic_sample(self._weights, count, self._rng.random())
        self.best = int(np.abs(parents - self.best).argmin())
        self._poses, self._weights = self._poses[parents], np.full(count, 1 / count)
        self._motion.bias = self._motion.bias[parents]
        self.maps.resample(parents)
        self._ancestry.resample(parents)

    def _moments(self) -> tuple[Array, Array]:
        pose, covariance = moments(self._poses, self._weights)
        # Particles that agree exactly still know their place only to a fraction of a cell.
        covariance.flat[::4] += self._settings.resolution**2 / 12
        return pose, covariance

    def path(self) -> Array:
        """The (whisks, 3) mean of the paths that led to the living particles."""
        return self._ancestry.path(self._weights)

    def grid(self) -> OccupancyGrid:
        """The likeliest particle's map."""
        return self.maps.grid(self.best)

    def particles(self) -> Array:
        """Their (n, 3) poses."""
        return self._poses

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where the body is at the next whisk. `None` starts a search of the whole map."""
        settings, rng = self._settings, self._rng
        if pose is None:
            grid = self.grid()
            places = grid.centres(grid.free if grid.free.any() else ~grid.occupied)
            self._resample(settings.search_particles)
            chosen = places[rng.integers(len(places), size=settings.search_particles)]
            self._poses = np.column_stack([chosen, rng.uniform(-np.pi, np.pi, len(chosen))])
        else:
            self._resample(settings.particles)
            spread = np.zeros((3, 3)) if covariance is None else covariance
            self._poses = rng.multivariate_normal(
                pose, spread, settings.particles, check_valid="ignore"
            )
        self._odometry, self.start, self.searching = None, (pose, covariance), pose is None
        self._unweighed, self._fit = math.inf, 1.0
