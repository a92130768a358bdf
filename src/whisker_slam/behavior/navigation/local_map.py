"""What the whiskers have just touched and swept, in the odometry frame.

Collisions are avoided from this alone. The estimator's map is some centimetres out, and may lack
a thin leg altogether.
"""

import math

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from whisker_slam.core.poses import Array, to_local, to_parent

_CELL = 0.01  # m
_SIDE = 500  # cells
_RECENTRE = 100  # cells from the middle
_HIT_MEMORY = 3.5  # m of travel, over which odometry drifts by about the base's margin
_SWEEP_MEMORY = 2.5  # m of travel
_SUPPORT = 0.15  # m within which a second hit confirms a first
_AS_EXPECTED = 0.06  # m from where a surface should be, within which a hit needs no second
_TRACK_SPACING, _TRACK_POINTS = 0.04, 70  # m, and how many
_BEHIND = 8  # of those, after which the base is past what it was then beside
_THIN = (0.12, 0.24)  # m: a hit with no other at such a distance is on a leg
# m by which a leg may be wider than its hits, as its far side is never felt: at first, and once
# these metres of travel have shown that it is no wall.
_LEG_RADII, _LEG_AGES = (0.015, 0.05), (0.1, 0.3)
_BLUR, _MOST_BLUR = 0.015, 0.025  # m of a hit's radius for each metre travelled since; and in all
# m round a hit in which others show its surface's shape; and the hit's radius, m, as those lie
# further behind it.
_CORNER_SPAN, _CORNER_RADII = 0.22, ((0.02, 0.07), (0.0, 0.035))
_OVERRUN = 0.85  # of the base's radius: a hit nearer to its centre cannot be real
_MERGED = 0.015  # m within which a new hit replaces an old one
_DRIFT, _DRIFTED = 0.04, 1.5  # m more for each metre travelled since, up to this many
_INSIDE = 0.015  # m within a sweep that a hit must lie for the sweep to have missed it
_MOST_MISSES = (
    6  # sweeps that must miss a hit for it to be dropped; a leg's takes two, a lone one's one
)
_HARD_CREDIT = 5  # more that a hard hit is allowed, since a thin leg can slip between whiskers
_FADING = 0.11  # of a miss, that any whisk counts against a lone hit
_FEW = 2  # hits together that may still be one faulty whisker's
_DOUBT = 4  # cells round a lone hit that must be swept again
_SHADOW = 2  # cells round a confirmed hit that need no sweep, as the margin covers them


class LocalMap:
    """A hit is *confirmed* once there is another near it. A lone one may be a false contact."""

    def __init__(self) -> None:
        self.hits = np.empty((0, 2))
        self.confirmed: Array = np.empty(0, bool)
        self._thin: Array = np.empty(0, bool)
        self._made = np.empty(0)  # the distance travelled when each was felt
        self._misses = np.empty(0)
        self._onward = np.empty((0, 2, 2))  # from each to where its surface may go on, unfelt
        self._swept: Array = np.full((_SIDE, _SIDE), -np.inf, np.float32)  # likewise, for a cell
        self._corner = np.zeros(2, int)  # of that raster, in cells
        self.travelled = 0.0
        self.track = np.empty((0, 2))  # where the base has lately been
        self.expected = np.empty((0, 2))  # points where a surface should be

    def move(self, position: Array, distance: float, radius: float) -> None:
        """The base, a disc of `radius`, has come `distance` further, to `position` (2,)."""
        self.travelled += distance
        shift = (position // _CELL).astype(int) - _SIDE // 2 - self._corner
        if np.abs(shift).max() > _RECENTRE:
            self._corner += shift
            offset = np.array([[1, 0, -shift[0]], [0, 1, -shift[1]]], float)
            self._swept = cv2.warpAffine(
                self._swept, offset, (_SIDE, _SIDE), flags=cv2.INTER_NEAREST, borderValue=(-np.inf,)
            )
        if not len(self.track) or math.dist(self.track[-1], position) > _TRACK_SPACING:
            self.track = np.concatenate([self.track[-_TRACK_POINTS:], position[None]])
        self.clear(position, radius)
        self._keep(np.hypot(*(self.hits - position).T) > _OVERRUN * radius)

    def clear(self, centre: Array, radius: float) -> None:
        """Count a disc as swept."""
        self._paint(centre, int(radius / _CELL), self.travelled)

    def sweep(
        self,
        outline: Array,
        hits: Array,
        touched: Array,
        hard: Array | bool = False,
        onward: Array | float = 0.0,
    ) -> None:
        """Take a whisk: points (n, 2) whose hull it swept, its hits, and where it was pressed.

        `hard` masks the hits that bent a whisker too far to be false. `onward` (n, 2, 2) leads from
        each to where its surface may go on, unfelt: a corner usually lies between two whisks.
        """
        missed = np.zeros(len(self.hits), bool)
        if len(outline) > 2:
            hull = cv2.convexHull(self._cells(outline).astype(np.float32))
            cv2.fillConvexPoly(self._swept, hull.astype(np.int32), (self.travelled,))
            cells = self._cells(self.hits)
            boxed = ((cells > hull.min(axis=0)) & (cells < hull.max(axis=0))).all(axis=1)
            for k in np.flatnonzero(boxed):
                depth = cv2.pointPolygonTest(hull, cells[k].tolist(), True) * _CELL
                missed[k] = depth > _INSIDE
            missed &= _nearest(self.hits, np.concatenate([hits, touched])) > _SUPPORT
        self._misses += missed
        self._misses += ~self.confirmed * _FADING
        self._keep(
            self._misses < np.where(self._thin | ~self.confirmed, self.confirmed + 1, _MOST_MISSES)
        )
        self.add(hits, hard=hard, onward=onward)

    def add(
        self,
        hits: Array,
        *,
        certain: bool = False,
        hard: Array | bool = False,
        onward: Array | float = 0.0,
    ) -> None:
        """Take (n, 2) hits. `hard` ones need no confirmation. Nor do `certain` ones, never legs."""
        self._keep(self.travelled - self._made < _HIT_MEMORY)
        if not len(hits):
            return
        gaps = _nearest(self.hits, hits)
        self.confirmed |= gaps < _SUPPORT
        self._misses[(gaps < _SUPPORT) & (self._misses > 0)] = 0
        others = np.linalg.norm(hits[:, None] - np.concatenate([self.hits, hits]), axis=2)
        confirmed = ((others < _SUPPORT).sum(axis=1) > 1) | certain | hard
        confirmed |= _nearest(hits, self.expected) < _AS_EXPECTED
        wide = (others > _THIN[0]) & (others < _THIN[1])
        self._thin &= ~wide[:, : len(self.hits)].any(axis=0)
        self._keep(gaps > _MERGED + _DRIFT * np.minimum(self.travelled - self._made, _DRIFTED))
        self._thin = np.concatenate([self._thin, ~wide.any(axis=1) & (not certain)])
        self.hits = np.concatenate([self.hits, hits])
        self._onward = np.concatenate([self._onward, np.zeros((len(hits), 2, 2)) + onward])
        self.confirmed = np.concatenate([self.confirmed, confirmed])
        self._made = np.concatenate([self._made, np.full(len(hits), self.travelled)])
        self._misses = np.concatenate([self._misses, np.zeros(len(hits)) - _HARD_CREDIT * hard])
        for hit, sure in zip(hits, confirmed, strict=True):
            self._paint(hit, *((_SHADOW, self.travelled) if sure else (_DOUBT, -np.inf)))

    def supports(self, points: Array, firm: Array) -> Array:
        """Mask of the (n, 2) points that lie on a surface already felt, or by a `firm` new hit."""
        known = np.concatenate([self.hits[self.confirmed], self.expected, firm])
        return _nearest(points, known) < _AS_EXPECTED

    def confirms(self, points: Array) -> Array:
        """Mask of the (n, 2) points near enough to a confirmed hit to be on its surface."""
        return _nearest(points, self.hits[self.confirmed]) < _SUPPORT

    def doubt(self, points: Array) -> None:
        """Have the places of these (n, 2) points swept again before the base enters them."""
        for point in points:
            self._paint(point, _DOUBT, -np.inf)

    def reconsider(self, centre: Array, radius: float) -> None:
        """Drop the hits that have little support or lie in a disc, and doubt their places."""
        support = (np.linalg.norm(self.hits[:, None] - self.hits, axis=2) < _SUPPORT).sum(axis=1)
        weak = self._thin & (support <= _FEW) & (self._misses >= 0)
        weak |= np.hypot(*(self.hits - centre).T) < radius
        self.doubt(self.hits[weak])
        self._keep(~weak)

    def forget(self, centre: Array, radius: float, age: float) -> None:
        """Drop the hits in a disc that were felt over `age` metres of travel ago."""
        old = self.travelled - self._made > age
        self._keep(~old | (np.hypot(*(self.hits - centre).T) > radius))

    def obstacles(
        self, pose: Array, within: float, radius: float | None = None
    ) -> tuple[Array, Array]:
        """The confirmed hits and the lone ones near a pose: (n, 3) x and y in it, and a radius.

        The first include the places to which their surfaces may go on. The radius allows for
        odometry's drift, a corner's tip and a leg's far side, but never closes the way by which a
        base of `radius` has come. Without `radius` it is zero.
        """
        points = to_local(pose, self.hits)
        near = np.hypot(points[:, 0], points[:, 1]) < within
        ages = self.travelled - self._made
        radii = np.minimum(_BLUR * ages, _MOST_BLUR)
        legs = self._thin & self.confirmed
        radii[legs] += np.interp(ages[legs], _LEG_AGES, _LEG_RADII)
        solid = near & self.confirmed
        radii[solid & ~legs] += _corner_radii(points[solid & ~legs])
        rows = np.column_stack([points, radii])
        onward = self._onward[solid] / (1 + legs[solid, None, None])
        beyond = rows[solid].repeat(2, axis=0)
        beyond[:, :2] = to_local(pose, self.hits[solid, None] + onward).reshape(-1, 2)
        both = np.concatenate([rows[solid], beyond])
        room = 0.0 if radius is None else self.passed_at(pose, both[:, :2], _BEHIND) - radius
        both[:, 2] = np.minimum(both[:, 2], np.maximum(room, 0))
        return both, rows[near & ~self.confirmed]

    def passed_at(self, pose: Array, points: Array, skipped: int = 0) -> Array:
        """The (n,) least distances at which the base lately passed (n, 2) points of `pose`.

        The newest points of its track may be `skipped`.
        """
        return _nearest(to_parent(pose, points), self.track[: max(len(self.track) - skipped, 0)])

    def is_leg(self, hit: Array) -> bool:
        """Whether a (2,) hit is on something that is, so far, too thin to follow."""
        return not len(self.hits) or bool(self._thin[np.argmin(np.hypot(*(self.hits - hit).T))])

    def swept(self, points: Array) -> Array:
        """Mask of the points (..., 2) that were swept lately."""
        cells = self._cells(points).astype(int).clip(0, _SIDE - 1)
        return self._swept[cells[..., 1], cells[..., 0]] > self.travelled - _SWEEP_MEMORY

    def swept_room(self, pose: Array, points: Array, most: float) -> Array:
        """How far, up to `most`, the points (..., 2) of the frame `pose` are from unswept space."""
        cells = self._cells(to_parent(pose, points)).astype(int).clip(0, _SIDE - 1)
        flat, border = cells.reshape(-1, 2), int(most / _CELL) + 1
        (left, bottom), (right, top) = np.maximum(flat.min(axis=0) - border, 0), flat.max(axis=0)
        window = self._swept[bottom : top + border, left : right + border]
        swept = (window > self.travelled - _SWEEP_MEMORY).view(np.uint8)
        room = cv2.distanceTransform(swept, cv2.DIST_L2, cv2.DIST_MASK_5)
        return np.minimum(_CELL * room[cells[..., 1] - bottom, cells[..., 0] - left], most)

    def _cells(self, points: Array) -> Array:
        return points / _CELL - self._corner

    def _paint(self, centre: Array, radius: int, value: float) -> None:
        column, row = self._cells(centre).tolist()
        cv2.circle(self._swept, (int(column), int(row)), radius, (value,), -1)

    def _keep(self, mask: Array) -> None:
        if not mask.all():
            self.hits, self.confirmed = self.hits[mask], self.confirmed[mask]
            self._made, self._misses = self._made[mask], self._misses[mask]
            self._thin, self._onward = self._thin[mask], self._onward[mask]


def _corner_radii(points: Array) -> Array:
    """How far a corner may stand out beyond each of (n, 2) hits, as seen from the origin, m.

    Its tip is seldom touched, but the hits on both its sides lie behind those nearest to it.
    """
    gaps = cdist(points, points)
    others = (gaps > _CORNER_SPAN / 4) & (gaps < _CORNER_SPAN)
    behind = others @ points - others.sum(axis=1)[:, None] * points
    depth = (behind * points).sum(axis=1) / (np.hypot(*points.T) * others.sum(axis=1) + 1e-9)
    return np.interp(depth, *_CORNER_RADII)


def _nearest(points: Array, others: Array) -> Array:
    """The (n,) distances from each of `points` to the nearest of `others`."""
    return cdist(points, others).min(axis=1, initial=np.inf)
