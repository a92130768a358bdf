"""Branches in which a new leg and two known ones are three corners of a table."""

import math
from collections.abc import Sequence

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.objects.landmarks.factors import table_error, table_likelihood_scale
from whisker_slam.slam.objects.landmarks.hypotheses import (
    BODY,
    EMPTY,
    LEG,
    SLOT,
    Hypotheses,
    log_density,
)
from whisker_slam.slam.objects.model import kind_shares
from whisker_slam.slam.objects.settings import TableKind

LEG_DENSITY = 2.0  # per square metre, in a furnished place
_GATE = 0.15  # m by which a side may seem to be wrong
_HOPELESS = 9.0  # nats behind the best hypothesis
_INSIDE = 0.05  # likelihood of a table with another landmark under it


def table_branches(
    old: Hypotheses,
    rows: Array,
    newest: Array,
    name: int,
    catalogue: Sequence[TableKind],
    most: int,
) -> tuple[Hypotheses, Array]:
    """Branches of the hypotheses `rows`, whose newest legs are in the slots `newest`.

    Returns them, and the slot of each one's fourth leg, which is given `name`.
    """
    shapes = np.array([(kind.width, kind.depth) for kind in catalogue])
    rows, index, kinds = _triples(old, rows, newest, shapes)
    sides, counts = shapes[kinds], np.zeros((len(old), len(shapes)))
    for row in np.unique(rows):
        counts[row] = sum((shapes == table[1]).all(axis=1) for table in old.tables[row])
    legs = old.landmarks[rows[:, None], index]
    legs = np.concatenate([legs, legs[:, 1:2] + legs[:, 2:] - legs[:, :1]], axis=1)
    residuals, slopes = table_error(legs, sides)
    spread = old.spread(rows, _columns(index), slopes[:, :3, :6])
    # The density of such triples among tables, over their density among legs that stand alone. A
    # rectangle has two of each handedness, and a square has four.
    tables = LEG_DENSITY / 4 * kind_shares(counts)[rows, kinds] / math.tau
    tables *= np.where(np.ptp(sides, axis=1), 2, 4)
    odds = np.log(tables / LEG_DENSITY**3 / np.hypot(*sides.T)) + table_likelihood_scale()
    odds += np.log(old.slots["chance"][rows[:, None], index]).sum(axis=1)
    scores = old.score[rows] + odds + log_density(residuals[:, :3], spread)
    scores += math.log(_INSIDE) * _covers(old, rows, index, legs)
    best = np.argsort(-scores)[: most // 2 + 1]
    best = best[scores[best] > old.score.max() - _HOPELESS]
    new, index, every = old.take(rows[best]), index[best], np.arange(len(best))
    if not len(best):
        return new, every
    new.score = scores[best]
    slots = np.zeros(len(new), SLOT)
    slots["kind"], slots["name"], slots["chance"] = LEG, name, 1.0
    index = np.column_stack([index, new.add(every, slots, legs[best, 3])])
    for corner in index.T:
        new.decide(every, corner)
    new.slots["in_table"][every[:, None], index] = True
    new.correct(_columns(index), slopes[best], residuals[best])
    names = new.slots["name"][every[:, None], index].tolist()
    for k in every:
        new.tables[k] = (*new.tables[k], (names[k], sides[best[k]]))
    return new, index[:, 3]


def _columns(index: Array) -> Array:
    return (BODY + 2 * index[..., None] + np.arange(2)).reshape(len(index), 2 * index.shape[1])


def _triples(
    old: Hypotheses, rows: Array, newest: Array, shapes: Array
) -> tuple[Array, Array, Array]:
    """Each near fit's hypothesis, (n, 3) slots in `table_error`'s order, and place in `shapes`."""
    lengths = np.column_stack([shapes, np.hypot(*shapes.T)])
    slots, places = old.slots[rows], old.landmarks[rows]
    away = np.linalg.norm(places - places[np.arange(len(rows)), newest, None], axis=-1)
    lone = (slots["kind"] == LEG) & ~slots["in_table"] & (away > 0)
    lone &= away < lengths.max() + _GATE
    row, a, b = np.nonzero(lone[:, :, None] & lone[:, None] & ~np.eye(lone.shape[1], dtype=bool))
    pairs = np.column_stack([newest[row], a, b])
    index = np.concatenate([np.roll(pairs, shift, axis=1) for shift in range(3)])
    row = np.tile(row, 3)
    legs = places[row[:, None], index]
    found = np.linalg.norm(legs[:, [0, 0, 1]] - legs[:, [1, 2, 2]], axis=-1)
    fits = (np.abs(found[:, None] - lengths) < _GATE).all(axis=2)
    fits &= (shapes[:, 0] != shapes[:, 1]) | (index[:, 1] < index[:, 2])[:, None]
    triple, kind = np.nonzero(fits)
    return rows[row[triple]], index[triple], kind


def _covers(old: Hypotheses, rows: Array, index: Array, legs: Array) -> Array:
    """Whether some other landmark lies within each table, or where its fourth leg would be."""
    slots, offsets = old.slots[rows], old.frames()[rows, :, :2] - legs[:, :1]
    own = (slots["name"][..., None] == old.slots["name"][rows[:, None], index][:, None]).any(axis=2)
    edges = legs[:, 1:3] - legs[:, :1]
    shares = offsets @ edges.swapaxes(1, 2) / (edges**2).sum(axis=2)[:, None]
    under = ((shares > 0) & (shares < 1)).all(axis=2)
    return (under & ~own & (slots["kind"] != EMPTY)).any(axis=1)
