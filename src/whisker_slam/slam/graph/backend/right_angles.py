"""Squares straight walls to the building's axis, where they are probably meant to be square.

This is the Manhattan-world assumption, taken as a hypothesis to be tested. It stops the heading
from drifting in rooms that were never visited before. A cave, or a room with slanting walls, fails
the test and is left alone.
"""

from dataclasses import replace

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.graph.backend.factors import (
    SQUARE_SIGMA,
    off_square,
    squared_walls,
    straight_lengths,
)
from whisker_slam.slam.graph.backend.optimisation import Solution
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import HEADING, LOOSE, Surfaces

_MOST_WALLS = 100  # that are weighed at once, the longest first
_REFERENCES = 3  # walls that are each tried as the axis
# In a square building, the chance that a long straight wall is square. It is halved at this many
# scales, since furniture stands at any angle.
_SQUARE_CHANCE, _FURNITURE = 0.92, 2.5
_LEAST_ODDS = 1.5  # log, for one wall
_LEAST_EVIDENCE = 2.0  # log odds that the building is square
_LEAST_STRAIGHT = 0.3  # share of the hits that must be on straight walls


def _chances(lengths: Array, scale: float) -> Array:
    return _SQUARE_CHANCE / (1 + (_FURNITURE * scale / lengths) ** 2)


def _choose(errors: Array, covariance: Array, chances: Array) -> tuple[Array, Array, float]:
    """Which walls are square, given their angles from the axis and those angles' covariance.

    The likeliest is taken first, and each sharpens the odds of the others. Also returns the turns
    that squaring would give, and the log odds that the building is square.
    """
    square, turns, evidence = np.zeros(len(errors), bool), np.zeros(len(errors)), 0.0
    while True:
        miss, variance = off_square(errors + turns), covariance.diagonal() + SQUARE_SIGMA**2
        ratio = np.exp(-(miss**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance) * np.pi / 2
        support = np.log(chances * ratio + 1 - chances)
        odds = np.where(square, 0.0, chances * ratio / (1 - chances))
        if odds.max(initial=0.0) < np.exp(_LEAST_ODDS):
            return square, turns, evidence + float(support[~square].sum())
        best = int(odds.argmax())
        gain = covariance[best] / variance[best]
        square[best], turns, evidence = True, turns - gain * miss[best], evidence + support[best]
        covariance = covariance - np.outer(gain, covariance[best])


def _label(graph: Graph, surfaces: Surfaces, walls: Array) -> None:
    graph.status["square"][graph.hits["node"][np.isin(surfaces.owners, walls)]] = True


def _longest(lengths: Array, solution: Solution) -> Array:
    walls = np.flatnonzero((lengths > 0) & (solution.layout.surfaces[:, 1] >= 0))
    return walls[np.argsort(-lengths[walls], kind="stable")][:_MOST_WALLS]


def find_axis(graph: Graph, surfaces: Surfaces, solution: Solution) -> bool:
    """Test whether a graph that was solved without an axis has one. If so, label its walls."""
    lengths = straight_lengths(graph, surfaces)
    walls = _longest(lengths, solution)
    owners = surfaces.owners[surfaces.owners != LOOSE]
    if len(walls) < 2 or np.mean(lengths[owners] > 0) < _LEAST_STRAIGHT:
        return False
    covariance = solution.equations.covariance(solution.layout.surfaces[walls, 1])
    headings, chances = (
        surfaces.table[walls, HEADING],
        _chances(lengths[walls], graph.calibration.scale),
    )
    most = _LEAST_EVIDENCE
    for k in range(min(_REFERENCES, len(walls))):
        others = np.arange(len(walls)) != k
        apart = np.eye(len(walls))[others] - ~others
        square, _, evidence = _choose(
            apart @ headings, apart @ covariance @ apart.T, chances[others]
        )
        if evidence > most and square.any():
            most, axis, chosen = evidence, headings[k], np.append(walls[others][square], walls[k])
    if most == _LEAST_EVIDENCE:
        return False
    graph.calibration = replace(graph.calibration, axis=float(axis))
    _label(graph, surfaces, chosen)
    return True


def square_new_walls(graph: Graph, surfaces: Surfaces, solution: Solution) -> bool:
    """Label what has been felt since the axis was found. Returns whether a wall must turn."""
    if graph.calibration.axis is None:
        return False
    lengths, known = straight_lengths(graph, surfaces), squared_walls(graph, surfaces)
    lengths[known] = 0.0
    walls = _longest(lengths, solution)
    _label(graph, surfaces, known)
    if not len(walls):
        return False
    square, turns, _ = _choose(
        surfaces.table[walls, HEADING] - graph.calibration.axis,
        solution.equations.covariance(solution.layout.surfaces[walls, 1]),
        _chances(lengths[walls], graph.calibration.scale),
    )
    _label(graph, surfaces, walls[square])
    return bool(np.abs(turns).max() > SQUARE_SIGMA / 2)
