"""The surface near each contact, from its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import unit

_NEIGHBOURS = 12  # for a normal
_PAIRED = 5  # the nearest of them, which a contact is compared with
_REACH = 0.035  # m, beyond which one contact says nothing about another
_CURVATURE = 20.0  # 1/m, of a usual object
_SAME_SIDE = 0.2  # least cosine between the normals of contacts on one side of a wall
_NORMAL_ERROR = 0.1  # rad
_CREASE = 0.25  # sigma of the height over a pair, for each metre apart and radian between normals
_OUTLIER = 2.0  # sigmas at which a neighbour's weight is halved


class Pairs(NamedTuple):
    """Contacts that lie side by side, and so on one surface."""

    first: Array  # (n,) indices
    second: Array
    normal: Array  # (n, 3) the mean of theirs
    height: Array  # (n,) of the first above the second, along that normal, m
    variance: Array  # (n,) of that height, from the surface's shape alone, m²


def neighbours(points: Array, which: Array) -> Array:
    """(len(which), k) indices of the nearest other points. A place that is empty has its own."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    found = tree.query(points[which], _NEIGHBOURS + 1, distance_upper_bound=_REACH)[1][:, 1:]
    return np.where(found < len(points), found, which[:, None])


def fit_normals(
    points: Array, felt: Array, tangents: Array, which: Array, near: Array, sigma: float
) -> Array:
    """The (len(which), 3) normals that are most nearly square to the chords and the tangents.

    `felt` (n, 3) and `tangents` (n, 2, 3) are each contact's own, and `sigma` is its error, m.
    """
    chords = points[near] - points[which, None]
    squares = (chords * chords).sum(axis=-1)
    used = (np.einsum("nkj,nj->nk", felt[near], felt[which]) > _SAME_SIDE) & (squares > 0)
    chords *= (used / np.sqrt(2 * sigma**2 + (_CURVATURE * squares / 2) ** 2))[..., None]
    # A neighbour's better tangent holds here too, less surely the further away it is.
    borrowed = tangents[near, 0]
    spread = 1 + (borrowed * borrowed).sum(axis=-1) * _CURVATURE**2 * squares
    borrowed *= (used / np.sqrt(spread))[..., None]
    rows, normals = np.concatenate([tangents[which], chords, borrowed], axis=1), felt[which]
    weighted = rows
    for _ in range(3):  # Inverse iteration, with less weight each time on what is over an edge.
        scatter = weighted.transpose(0, 2, 1) @ rows + 1e-6 * np.eye(3)
        normals = unit(np.linalg.solve(scatter, normals[..., None])[..., 0])
        weighted = rows / (1 + (rows @ normals[..., None] / _OUTLIER) ** 2)
    return normals * np.where((normals * felt[which]).sum(axis=1) < 0, -1, 1)[:, None]


def pair(points: Array, normals: Array, which: Array, near: Array) -> Pairs:
    """The height is zero for two points of any circular arc, so curvature does not bias it."""
    first, second = np.repeat(which, _PAIRED), near[:, :_PAIRED].ravel()
    cosine = (normals[first] * normals[second]).sum(axis=1)
    kept = (cosine > _SAME_SIDE) & (first != second)
    first, second = first[kept], second[kept]
    normal, chord = unit(normals[first] + normals[second]), points[first] - points[second]
    height = (chord * normal).sum(axis=1)
    square = (chord * chord).sum(axis=1) - height**2
    slope = _NORMAL_ERROR**2 + _CREASE**2 * 2 * (1 - cosine[kept]) + _CURVATURE**2 / 16 * square
    return Pairs(first, second, normal, height, square * slope)


def smoothed(points: Array, normals: Array, sigma: float) -> tuple[Array, Array]:
    """Each point moved to the level of its neighbours, and a mask of those that agree with them."""
    every = np.arange(len(points))
    pairs = pair(points, normals, every, neighbours(points, every))
    variance = pairs.variance + 2 * sigma**2
    weight = 1 / (variance + (pairs.height / _OUTLIER) ** 2)
    total = np.bincount(pairs.first, weight, len(points)) + 1 / (2 * sigma**2)
    above = np.bincount(pairs.first, weight * pairs.height, len(points)) / total
    agreeing = np.bincount(pairs.first, pairs.height**2 < _OUTLIER**2 * variance, len(points))
    return points - above[:, None] * normals, agreeing > _PAIRED / 2
