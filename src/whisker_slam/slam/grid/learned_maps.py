"""The maps that particles build: how well a whisk fits each, and adding it to each.

A cell counts the blobs that fell on it and the free lines that crossed it. Their ratio, pulled
toward the prior, is the probability that a whisker's tip there would report a contact. Under
the papers' rules, each blob and line is an independent likelihood, and adds to the cell's log odds.
"""

import math
from collections import deque
from itertools import islice

import numpy as np
from scipy.special import expit, logit

from whisker_slam.core.jit import kernel
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array
from whisker_slam.slam.grid.evidence import Evidence
from whisker_slam.slam.grid.settings import GridSettings
from whisker_slam.slam.grid.tiles import HITS, MASK, PASSES, SHIFT, Store, TileMaps, own_tile

_PRIOR_COUNT = 0.5  # blob peaks that the prior is worth
_PASS = 0.3  # blob peaks that one free line is worth
_STRAY = 0.02  # chance of a contact in open space, or of none at a surface
_BLOB_SIGMAS = 2.2
_DRAWN_PRIOR = 0.3  # what faint evidence is drawn as: Fox et al.'s value for unexplored space
# The papers give no values. These are likelihoods of 0.88 at a blob's peak, and 0.4 on a free line.
_HIT_ODDS, _PASS_ODDS = 2.0, -0.4
_SEEN = 0.15  # evidence under which a cell is drawn as unknown


@kernel
def _to_cells(
    poses: Array, scale: float, origin: Array, roots: Array, reach: float, out: Array
) -> bool:
    """Put poses in cells of the root table. True if it holds all that is within `reach` of them."""
    held = True
    for p in range(len(poses)):
        out[p, 2] = poses[p, 2]
        for axis in range(2):
            out[p, axis] = poses[p, axis] * scale - origin[axis]
            held &= reach <= out[p, axis] < (roots.shape[2 - axis] << 2 * SHIFT) - reach
    return held


@kernel
def _weigh(
    store: Store,
    map_of: Array,
    poses: Array,
    scale: float,
    prior: float,
    odds: bool,
    hits: Array,
    probes: Array,
    out: Array,
) -> None:
    """Log-likelihoods of the hits and the free points. Poses are in cells of the root table."""
    roots, pages, tiles = store.roots, store.pages, store.tiles
    for p in range(len(poses)):
        c, s = scale * math.cos(poses[p, 2]), scale * math.sin(poses[p, 2])
        for kind, points in enumerate((hits, probes)):
            product, total = 1.0, 0.0
            for k in range(len(points)):
                column = int(poses[p, 0] + c * points[k, 0] - s * points[k, 1])
                row = int(poses[p, 1] + s * points[k, 0] + c * points[k, 1])
                page = roots[map_of[p], row >> 2 * SHIFT, column >> 2 * SHIFT]
                tile = pages[page, (row >> SHIFT) & MASK, (column >> SHIFT) & MASK]
                blobs = tiles[tile, row & MASK, column & MASK, HITS]
                passes = tiles[tile, row & MASK, column & MASK, PASSES]
                seen = blobs + _PASS * passes + _PRIOR_COUNT
                # Free space is weighed without the prior, which would pull particles away from
                # whatever is unexplored.
                chance = (seen - blobs if kind else blobs + prior * _PRIOR_COUNT) / seen
                if odds:
                    against = (1 / prior - 1) * math.exp(-_HIT_ODDS * blobs - _PASS_ODDS * passes)
                    chance = 1 - 1 / (1 + against) if kind else 1 / (1 + against)
                product *= _STRAY + chance
                if product < 1e-200:
                    product, total = 1.0, total + math.log(product)
            out[p, kind] = (total + math.log(product)) * (points[0, 2] if len(points) else 0.0)


@kernel
def _scatter(store: Store, poses: Array, scale: float, points: Array, channel: int) -> None:
    tiles = store.tiles
    # Points come in runs, so remembering a few tiles saves most of the look-ups.
    keys, held = np.empty(16, np.int64), np.empty(16, np.int64)
    for p in range(len(poses)):
        c, s = scale * math.cos(poses[p, 2]), scale * math.sin(poses[p, 2])
        keys[:] = -1
        for k in range(len(points)):
            column = int(poses[p, 0] + c * points[k, 0] - s * points[k, 1])
            row = int(poses[p, 1] + s * points[k, 0] + c * points[k, 1])
            key = (row >> SHIFT << 32) + (column >> SHIFT)
            slot = ((row >> SHIFT & 3) << 2) + (column >> SHIFT & 3)
            if keys[slot] != key:
                keys[slot], held[slot] = key, own_tile(store, p, row, column)
            tiles[held[slot], row & MASK, column & MASK, channel] += points[k, 2]


@kernel
def _blobs(store: Store, poses: Array, scale: float, hits: Array, sigma: float) -> None:
    """Equation 3 of Fox et al. (2012), with `sigma` in cells."""
    tiles = store.tiles
    size = 2 * math.ceil(_BLOB_SIGMAS * sigma - 0.5) + 1
    profile = np.empty((16, size))  # by the contact's place within its cell
    for place in range(16):
        for j in range(size):
            profile[place, j] = math.exp(-(((j - size // 2 - (place - 7.5) / 16) / sigma) ** 2) / 2)
    for p in range(len(poses)):
        c, s = scale * math.cos(poses[p, 2]), scale * math.sin(poses[p, 2])
        key, tile = -1, 0
        for k in range(len(hits)):
            x = poses[p, 0] + c * hits[k, 0] - s * hits[k, 1]
            y = poses[p, 1] + s * hits[k, 0] + c * hits[k, 1]
            left, bottom = int(x) - size // 2, int(y) - size // 2
            across, up = int(16 * x) & 15, int(16 * y) & 15
            for tile_row in range(bottom >> SHIFT, (bottom + size - 1 >> SHIFT) + 1):
                for tile_column in range(left >> SHIFT, (left + size - 1 >> SHIFT) + 1):
                    row0, column0 = tile_row << SHIFT, tile_column << SHIFT
                    if key != (tile_row << 32) + tile_column:
                        key, tile = (
                            (tile_row << 32) + tile_column,
                            own_tile(store, p, row0, column0),
                        )
                    for row in range(max(bottom, row0), min(bottom + size, row0 + MASK + 1)):
                        height = profile[up, row - bottom]
                        for column in range(
                            max(left, column0), min(left + size, column0 + MASK + 1)
                        ):
                            tiles[tile, row & MASK, column & MASK, HITS] += (
                                height * profile[across, column - left]
                            )


class LearnedMaps:
    """A map for each particle. A whisk is fused `delay` whisks after it was weighed.

    Particles that had one ancestor that long ago have the same map, so it is stored and drawn once.
    """

    def __init__(self, settings: GridSettings, particles: int) -> None:
        self._settings = settings
        self._scale = 1 / settings.resolution
        self._blob = settings.blob_sigma * self._scale
        self._tiles = TileMaps()
        self._map_of = np.zeros(particles, np.int64)
        self._pending: deque[tuple[Evidence, Array, Array]] = deque()  # with poses and parents
        self._parents = np.arange(particles)  # of each particle, in the last pending whisk

    def _in_cells(self, poses: Array, evidence: Evidence) -> Array:
        """The poses in cells of the root table, which grows to hold the evidence."""
        reach = evidence.reach * self._scale + _BLOB_SIGMAS * self._blob + 2
        tiles, cells = self._tiles, np.empty_like(poses)
        if not _to_cells(poses, self._scale, tiles.origin, tiles.store.roots, reach, cells):
            places = poses[:, :2] * self._scale
            tiles.cover(places.min(axis=0) - reach, places.max(axis=0) + reach)
            _to_cells(poses, self._scale, tiles.origin, tiles.store.roots, reach, cells)
        return cells

    def weigh(self, poses: Array, evidence: Evidence) -> Array:
        """Each particle's (n, 2) log-likelihoods: of the hits, and of the free space."""
        cells, out = self._in_cells(poses, evidence), np.empty((len(poses), 2))
        store, scale, prior = self._tiles.store, self._scale, self._settings.prior
        odds = self._settings.rules == "papers"
        _weigh(store, self._map_of, cells, scale, prior, odds, evidence.hits, evidence.probes, out)
        return out

    def add(self, poses: Array, evidence: Evidence) -> None:
        """Queue the evidence for each particle's map, at that particle's pose."""
        self._pending.append((evidence, poses, self._parents))
        self._parents = np.arange(len(poses))
        if len(self._pending) <= self._settings.delay:
            return
        ancestors = self._parents
        for _, _, parents in islice(reversed(self._pending), len(self._pending) - 1):
            ancestors = parents[ancestors]
        evidence, poses, _ = self._pending.popleft()
        # Resampling keeps siblings side by side.
        first = np.concatenate([[True], ancestors[1:] != ancestors[:-1]])
        self._tiles.resample(self._map_of[first])
        self._map_of = np.cumsum(first) - 1
        self._fuse(poses[ancestors[first]], evidence)

    def _fuse(self, poses: Array, evidence: Evidence) -> None:
        cells = self._in_cells(poses, evidence)
        self._tiles.reserve(evidence.span * self._scale + 2 * (_BLOB_SIGMAS * self._blob + 2))
        store = self._tiles.store
        _scatter(store, cells, self._scale, evidence.free, PASSES)
        if len(evidence.edges):
            _scatter(store, cells, self._scale, evidence.edges, HITS)
        if len(evidence.blobs):
            _blobs(store, cells, self._scale, evidence.blobs, self._blob)

    def resample(self, parents: Array) -> None:
        """Give particle k the map of particle `parents[k]`. Parents are in order."""
        self._map_of, self._parents = self._map_of[parents], self._parents[parents]

    def load(self, cells: Array, corner: Array) -> None:
        """Start every particle from what `cells` returned."""
        self._tiles.load(cells, corner)

    def cells(self, particle: int) -> tuple[Array, Array]:
        """One particle's (rows, columns, 2) counts, up to date, and their corner in cells."""
        copy = LearnedMaps(self._settings, 1)
        copy.load(*self._tiles.dense(self._map_of[particle]))
        ancestor = self._parents[particle]
        for evidence, poses, parents in reversed(self._pending):
            copy._fuse(poses[ancestor][None], evidence)
            ancestor = parents[ancestor]
        return copy._tiles.dense(0)

    def grid(self, particle: int) -> OccupancyGrid:
        """One particle's map."""
        cells, corner = self.cells(particle)
        blobs, passes = cells[..., HITS], cells[..., PASSES]
        total = blobs + _PASS * passes
        chance = (blobs + _DRAWN_PRIOR * _PRIOR_COUNT) / (total + _PRIOR_COUNT)
        if self._settings.rules == "papers":
            chance = expit(logit(self._settings.prior) + _HIT_ODDS * blobs + _PASS_ODDS * passes)
        probability = np.where(total > _SEEN, chance, np.nan)
        x, y = corner * self._settings.resolution
        return OccupancyGrid(
            probability.astype(np.float32), self._settings.resolution, (float(x), float(y))
        )
