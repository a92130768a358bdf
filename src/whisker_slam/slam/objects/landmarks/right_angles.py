"""Branches in which a new wall is parallel or perpendicular to a known one."""

import math

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.objects.landmarks.factors import SQUARE_SIGMA, square_error
from whisker_slam.slam.objects.landmarks.hypotheses import BODY, WALL, Hypotheses, log_density

_HOPELESS = 6.0  # nats behind the hypothesis that it branches from


def square_branches(old: Hypotheses, rows: Array, chance: float) -> Hypotheses:
    """Branches of the hypotheses `rows`, whose last touch may have been of a wall.

    `chance` is the prior probability that a wall is square with the others. Each is tried against
    the known wall that it fits best. The hypotheses themselves stand for a wall at any angle.
    """
    slots = old.slots[rows]
    walls, own = slots["kind"] == WALL, slots["name"] == old.labels[rows, -1, 1, None]
    row, known = np.nonzero(walls & ~own & (slots["chance"] == 1))
    free = walls & own & ~slots["in_table"]
    row, known = row[free.any(axis=1)[row]], known[free.any(axis=1)[row]]
    rows, index = rows[row], np.column_stack([free.argmax(axis=1)[row], known])
    columns = BODY + 2 * index
    residuals, slopes = square_error(old.mean[rows[:, None], columns])
    # The density of the angle between square walls, over that between walls at any angle.
    odds = log_density(residuals, old.spread(rows, columns, slopes))
    odds += math.log(chance / (1 - chance) * (math.pi / 2) / SQUARE_SIGMA)
    odds += np.log(old.slots["chance"][rows, index[:, 0]])
    order = np.argsort(-odds)
    best = order[np.unique(rows[order], return_index=True)[1]]
    best = best[odds[best] > -_HOPELESS]
    new, index, every = old.take(rows[best]), index[best], np.arange(len(best))
    if len(best):
        new.score += odds[best]
        new.decide(every, index[:, 0])
        new.slots["in_table"][every, index[:, 0]] = True
        new.correct(columns[best], slopes[best], residuals[best])
        for k, names in enumerate(new.slots["name"][every[:, None], index].tolist()):
            new.squares[k] = (*new.squares[k], names)
    return new
