"""Data association by multiple hypothesis tracking.

Each hypothesis branches on what a touch was: a known leg, a known wall, something new, or nothing.
A branch's score grows by the log of the rate, for each metre driven and radian of surface angle, at
which it predicts such a touch.
"""

import math

import numpy as np
from scipy.special import ndtr

from whisker_slam.core.poses import Array, to_local, to_parent
from whisker_slam.slam.objects.landmarks.factors import leg_error, wall_error
from whisker_slam.slam.objects.landmarks.hypotheses import (
    EMPTY,
    LEG,
    SLOT,
    WALL,
    Hypotheses,
    columns_of,
    distances,
    log_density,
)
from whisker_slam.slam.objects.landmarks.right_angles import square_branches
from whisker_slam.slam.objects.landmarks.tables import LEG_DENSITY, table_branches
from whisker_slam.slam.objects.landmarks.touches import SHARP
from whisker_slam.slam.objects.settings import ObjectSettings

_NEW, _FALSE = -1, -2  # in place of a slot
_CATCH = 0.08  # m across the way within which a leg meets a given whisker
_ANY_ANGLE = 0.5  # density of a surface angle that nothing predicts, per rad
_NEW_WALLS, _FALSE_TOUCHES = 0.06, 0.002  # for each metre driven
_WINDOW = 10.0  # nats behind the best, beyond which a hypothesis is dropped
_LEVEL_WINDOW = 16.0  # the same for the best at each level of noise
_STRAIGHT = 0.15  # m of sideways doubt at which a wall is no longer expected to go on
_RUNS = 0.4, 2.0  # m: the least and the most that a new wall is expected to
_UNLIKELY, _PATIENCE = 0.3, 10  # a wall with less chance is dropped after so many touches
_MISSED = 0.03  # chance that the body seems to pass through a landmark, though all is well
_TRAIL_SIGMA = 0.05  # m
_APART, _CROWDED = 0.11, 0.1  # a new landmark within so many metres of another is this much rarer
_RECENT = 16  # keyframes before a touch that are checked against every landmark


class Associator:
    """Grows and prunes hypotheses. `body_radius` is in metres."""

    def __init__(self, settings: ObjectSettings, body_radius: float) -> None:
        self._catalogue, self._radius = settings.tables, body_radius
        # Legs that give angles would pass for square walls, as a table's faces are square too.
        self._square = 0.0 if settings.leg_angles else settings.square_walls

    def touch(self, old: Hypotheses, touch: Array, name: int, fresh: int, most: int) -> Hypotheses:
        """At most `most` hypotheses after a touch, which was `fresh` keyframes after the last.

        A new landmark takes the even number `name`, and a table's untouched leg the next.
        """
        stale = (old.slots["chance"] < _UNLIKELY) & (old.slots["name"] < name - 2 * _PATIENCE)
        old.slots["kind"][stale & (old.slots["kind"] == WALL)] = EMPTY
        old.make_room(3)
        scores = old.score[:, None] + _branch_scores(old, touch)
        levels = old.level.repeat(scores.shape[1])
        chosen = _best(scores.ravel(), levels, most + most // 2)
        parents, choice = np.unravel_index(chosen, scores.shape)
        new, choice = old.take(parents), choice - 2
        new.score = scores.ravel()[chosen]
        crowded = _crowded(new, touch) & (choice == _NEW)
        # A wall is tested for squareness when it is confirmed, or if its first angle is sharp.
        doubtful = new.slots["chance"][np.arange(len(new)), np.maximum(choice, 0)] < 1
        tested = np.where(choice == _NEW, touch["wall_sigmas"][1] < SHARP, doubtful & (choice >= 0))
        index, grown = _apply(new, choice, touch, name)
        fresh = min(fresh, new.trail.shape[1])
        if fresh:  # The way here moves with the pose, the more so the later.
            ramp = np.arange(1, fresh + 1)[:, None] / fresh
            new.trail[:, -fresh:] += ramp * (new.pose - old.pose[parents])[:, None, :2]
            new.score += self._passing(new, min(fresh, _RECENT))
        new.score += grown * self.standing(new, index) + math.log(_CROWDED) * crowded
        rows = np.flatnonzero(choice == _NEW)
        tables, fourth = table_branches(new, rows, index[rows], name + 1, self._catalogue, most)
        if self._square and tested.any():
            new = new.joined(square_branches(new, np.flatnonzero(tested), self._square))
        if len(tables):
            tables.score += self.standing(tables, fourth)
            new = new.joined(tables)
        new = new.take(_best(new.score, new.level, most))
        new.score -= new.score[0]
        return new

    def _clear(self, distance: Array) -> Array:
        """The likelihood of the body's having come this near to a landmark."""
        return _MISSED + (1 - _MISSED) * ndtr((distance - 0.8 * self._radius) / _TRAIL_SIGMA)

    def standing(self, new: Hypotheses, index: Array) -> Array:
        """The log likelihood of one landmark of each hypothesis, given where the body has been."""
        rows = np.arange(len(new))
        frames, spans = new.frames()[rows, index, None], new.slots["span"][rows, index, None]
        nearest = distances(frames, spans, new.trail).min(axis=1, initial=np.inf)
        return np.log(self._clear(nearest))

    def _passing(self, new: Hypotheses, count: int) -> Array:
        """The same for all the landmarks, given the last `count` keyframes."""
        clear = self._clear(new.clearance(new.trail[:, -count:]).min(axis=2))
        chance = new.slots["chance"] * (new.slots["kind"] != EMPTY)
        return np.log1p(chance * (clear - 1)).sum(axis=1)


def _best(scores: Array, levels: Array, most: int) -> Array:
    """The indices to keep, best first."""
    order = np.argsort(-scores, kind="stable")
    behind = scores[order[0]] - scores[order]
    keep = (behind < _WINDOW) & (np.arange(len(order)) < most)
    leaders = np.unique(levels[order], return_index=True)[1]
    keep[leaders[behind[leaders] < _LEVEL_WINDOW]] = True
    return order[keep]


def _new_rates(touch: Array) -> tuple[float, float]:
    """The rates of such a touch on a new leg, and on a new wall."""
    share = float(touch["wall_share"])
    return LEG_DENSITY * _CATCH * _ANY_ANGLE * (1 - share), _NEW_WALLS * _ANY_ANGLE * share


def _branch_scores(old: Hypotheses, touch: Array) -> Array:
    """(n, 2 + slots): for a false touch, a new landmark, and then each known one."""
    scores = np.full((len(old), 2 + old.slots.shape[1]), -np.inf)
    scores[:, _FALSE + 2] = math.log(_FALSE_TOUCHES * _ANY_ANGLE)
    scores[:, _NEW + 2] = math.log(sum(_new_rates(touch)))
    share = float(touch["wall_share"])
    for kind in (LEG, WALL):
        rows, index = np.nonzero(old.slots["kind"] == kind)
        pose, slots, landmark = old.pose[rows], old.slots[rows, index], old.landmarks[rows, index]
        if kind == LEG:
            residuals, slopes = leg_error(pose, landmark, touch)
            scale = abs(np.linalg.det(touch["centre_whitening"]))
            rate = math.log(scale * _CATCH * _ANY_ANGLE * (1 - share))
        else:
            residuals, slopes = wall_error(pose, landmark, slots["anchor"], touch)
            along = slopes[:, 0, 3] * touch["wall_sigmas"][0]
            beyond = np.abs(along - np.clip(along, *slots["span"].T))
            rate = math.log(share / touch["wall_sigmas"].prod()) - beyond / slots["run"]
        fit = log_density(residuals, old.spread(rows, columns_of(index), slopes))
        scores[rows, index + 2] = rate + np.log(slots["chance"]) + fit
    return scores


def _crowded(new: Hypotheses, touch: Array) -> Array:
    near = new.clearance(to_parent(new.pose, touch["centre"])[:, None])[..., 0] < _APART
    return (near & (new.slots["kind"] != EMPTY)).any(axis=1)


def _apply(new: Hypotheses, choice: Array, touch: Array, name: int) -> tuple[Array, Array]:
    """Update each hypothesis by its choice.

    Returns the slot that was touched, and a mask of those that now stand on new ground.
    """
    every, pose = np.arange(len(new)), new.pose.copy()
    point, index = to_parent(pose, touch["point"]), np.maximum(choice, 0)
    kind = np.where(choice >= 0, new.slots["kind"][every, index], EMPTY)
    new.decide(every[choice >= 0], index[choice >= 0])
    born, wall_index = every[choice == _NEW], index.copy()
    rates = np.array(_new_rates(touch))
    slots = np.zeros(len(born), SLOT)
    slots["name"], slots["kind"], slots["chance"] = name, LEG, rates[0] / rates.sum()
    index[born] = new.add(born, slots, to_parent(pose[born], touch["centre"]))
    slots["kind"], slots["chance"], slots["anchor"] = WALL, rates[1] / rates.sum(), point[born]
    slots["run"] = np.clip(_STRAIGHT / touch["wall_sigmas"][1], *_RUNS)
    wall_index[born] = new.add(born, slots, np.outer(pose[born, 2] + touch["normal"], (1, 0)))

    walls = new.slots[every, wall_index]
    as_leg = leg_error(pose, new.landmarks[every, index], touch)
    as_wall = wall_error(pose, new.landmarks[every, wall_index], walls["anchor"], touch)
    slopes = np.zeros((len(new), 4, 7))
    slopes[:, :2, :5], slopes[:, 2:, [0, 1, 2, 5, 6]] = as_leg[1], as_wall[1]
    used = np.column_stack([kind == LEG, kind == WALL]) | (choice == _NEW)[:, None]
    slopes *= used.repeat(2, axis=1)[..., None]
    columns = np.hstack([columns_of(index), columns_of(wall_index)[:, 3:]])
    new.correct(columns, slopes, np.hstack([as_leg[0], as_wall[0]]))

    rows = every[kind == WALL]
    walls = walls[rows]
    frames = new.frames()[rows, index[rows]]
    along = to_local(frames, to_parent(new.pose[rows], touch["point"]))[:, 1]
    grown = choice == _NEW
    grown[rows] = (along < walls["span"][:, 0]) | (along > walls["span"][:, 1])
    walls["span"][:, 0] = np.minimum(walls["span"][:, 0], along)
    walls["span"][:, 1] = np.maximum(walls["span"][:, 1], along)
    walls["run"] = np.maximum(walls["run"], _RUNS[0] + 2 * np.ptp(walls["span"], axis=1))
    new.slots[rows, index[rows]] = walls
    names = np.where(choice == _FALSE, -1, new.slots["name"][every, index])
    label = np.column_stack([kind, names]).astype(np.int32)
    new.labels = np.concatenate([new.labels, label[:, None]], axis=1)
    return index, grown
