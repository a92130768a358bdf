"""A set of extended Kalman filters, each with its own matches of touches to landmarks.

A state is the pose, odometry's bias, and two numbers for each slot that can hold a landmark.
Every array has a row for each hypothesis.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from whisker_slam.core.poses import Array, to_local, to_parent
from whisker_slam.slam.common.odometry import TYPICAL_NOISE, OdometryModel
from whisker_slam.slam.objects.landmarks.factors import BIAS, bias_rates, wall_frame

EMPTY, LEG, WALL = 0, 1, 2
SLOT = np.dtype(
    [
        ("kind", np.int64),
        ("name", np.int64),  # a first touch makes both a leg and a wall, which share a name
        ("chance", np.float64),  # that it is this kind; 1 once a second touch has decided
        ("in_table", np.bool_),  # a leg of a table, or a wall that is square with another
        ("anchor", np.float64, 2),  # a wall's, m
        ("span", np.float64, 2),  # the stretch of a wall that was touched, m from its anchor
        ("run", np.float64),  # how far a wall is expected to go on past that, m
    ]
)
BODY = 3 + BIAS
MOST_SLOTS = 96  # beyond which the landmark furthest from the robot is forgotten
_SLOT_STEP = 4
_UNKNOWN = 100.0  # variance of a landmark before its first touch
_TRAIL = 1000  # keyframes that are remembered as free space
# Odometry's variance as multiples of a typical base's, in driving and in turning. One hypothesis
# starts with each, and the touches decide between them.
NOISE_LEVELS = np.array([(0.02, 0.08), (0.1, 0.4), (0.4, 1.8), (2.0, 4.0)])
_LEVEL_PRIORS = np.array([-2.5, -1.5, 0.0, -2.0])  # nats: good odometry must prove itself
_BIAS_SIGMAS = np.array([0.015, 0.015, 0.025, 0.015])  # at a level of 1


def noise_model(level: Array) -> OdometryModel:
    """Odometry's noise at one of the `NOISE_LEVELS`."""
    return OdometryModel(noise=TYPICAL_NOISE * level[[0, 0, 1]])


def bias_sigmas(level: Array) -> Array:
    """The (..., BIAS) prior spread of the bias at a level (..., 2)."""
    return _BIAS_SIGMAS * np.sqrt(level[..., :1])


_MODELS = [noise_model(level) for level in NOISE_LEVELS]


@dataclass
class Hypotheses:
    """The likeliest is first, once they are pruned."""

    score: Array  # (n,) log probability, up to a constant
    level: Array  # (n,) index into NOISE_LEVELS
    mean: Array  # (n, size)
    covariance: Array  # (n, size, size)
    slots: Array  # (n, slots) of SLOT
    trail: Array  # (n, keyframes, 2) where the body has been, as believed soon after
    labels: Array  # (n, touches, 2) the kind and name that each was matched to; EMPTY if to none
    tables: Array  # (n,) of tuples of (the legs' four names, the two sides)
    squares: Array  # (n,) of tuples of the names of two walls that are square with each other

    @classmethod
    def start(cls, known: Array, places: Array) -> "Hypotheses":
        """At the origin, among landmarks that are taken as exact: slots, and their (k, 2) means."""
        count, size = len(NOISE_LEVELS), BODY + places.size
        covariance, bias = np.zeros((count, size, size)), np.arange(3, BODY)
        covariance[:, bias, bias] = bias_sigmas(NOISE_LEVELS) ** 2
        tables = np.empty(count, object)
        tables.fill(())
        hypotheses = cls(
            _LEVEL_PRIORS.copy(),
            np.arange(count),
            np.tile(np.append(np.zeros(BODY), places), (count, 1)),
            covariance,
            np.tile(known, (count, 1)),
            np.empty((count, 0, 2)),
            np.empty((count, 0, 2), np.int32),
            tables,
            tables.copy(),
        )
        return hypotheses.take(np.argsort(-_LEVEL_PRIORS))

    def __len__(self) -> int:
        return len(self.score)

    @property
    def pose(self) -> Array:
        """A view of the (n, 3) poses."""
        return self.mean[:, :3]

    @property
    def landmarks(self) -> Array:
        """The (n, slots, 2) means of the landmarks."""
        return self.mean[:, BODY:].reshape(len(self), -1, 2)

    def take(self, rows: Array) -> "Hypotheses":
        """Copies of some of them."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def joined(self, other: "Hypotheses") -> "Hypotheses":
        """These and others, which have as many slots."""
        both = {f.name: [getattr(part, f.name) for part in (self, other)] for f in fields(self)}
        return Hypotheses(**{name: np.concatenate(parts) for name, parts in both.items()})

    def place(self, poses: Array, covariance: Array) -> None:
        """Forget the poses, and take new ones."""
        self.pose[:] = poses
        self.covariance[:, :3], self.covariance[:, :, :3] = 0.0, 0.0
        self.covariance[:, :3, :3] = covariance

    def predict(self, step: Array, terms: Array) -> None:
        """Move by an odometry step (3,) with these `motion_terms`."""
        rates, pose = bias_rates(step), self.pose
        moved = step - self.mean[:, 3:BODY] @ rates.T
        turn = np.zeros((len(self), 3, 3))
        turn[:, 0, 0] = turn[:, 1, 1] = np.cos(pose[:, 2])
        turn[:, 1, 0], turn[:, 2, 2] = np.sin(pose[:, 2]), 1.0
        turn[:, 0, 1] = -turn[:, 1, 0]
        shift = (turn @ moved[..., None])[..., 0]
        slopes = np.tile(np.eye(3, BODY), (len(self), 1, 1))
        slopes[:, 0, 2], slopes[:, 1, 2], slopes[:, :, 3:] = (
            -shift[:, 1],
            shift[:, 0],
            -turn @ rates,
        )
        noise = np.array([model.variance(terms) for model in _MODELS])[self.level]
        rows = slopes @ self.covariance[:, :BODY]
        rows[:, :, :3] = rows[:, :, :BODY] @ _flip(slopes) + turn * noise[:, None] @ _flip(turn)
        self.covariance[:, :3], self.covariance[:, :, :3] = rows, _flip(rows)
        pose += shift
        self.trail = np.concatenate([self.trail[:, -_TRAIL:], pose[:, None, :2]], axis=1)

    def spread(self, rows: Array, columns: Array, slopes: Array) -> Array:
        """The (..., m, m) covariance of whitened residuals with slopes (..., m, k).

        They are in the hypotheses `rows` (...), and depend on the unknowns `columns` (..., k).
        """
        block = self.covariance[rows[..., None, None], columns[..., None], columns[..., None, :]]
        return slopes @ block @ _flip(slopes) + np.eye(slopes.shape[-2])

    def correct(self, columns: Array, slopes: Array, residuals: Array) -> None:
        """The Kalman update of each, by residuals (n, m) of the unknowns `columns` (n, k)."""
        rows = np.arange(len(self))
        cross = slopes @ self.covariance[rows[:, None], columns]
        root = np.linalg.inv(np.linalg.cholesky(self.spread(rows, columns, slopes)))
        cross = root @ cross
        self.mean -= (_flip(root @ residuals[..., None]) @ cross)[:, 0]
        self.covariance -= np.ascontiguousarray(_flip(cross)) @ cross

    def make_room(self, needed: int) -> None:
        """Give every hypothesis so many empty slots."""
        while (lack := (self.slots["kind"] == EMPTY).sum(axis=1) < needed).any():
            if self.slots.shape[1] < MOST_SLOTS:
                self.slots = np.hstack([self.slots, np.zeros((len(self), _SLOT_STEP), SLOT)])
                more = (0, 2 * _SLOT_STEP)
                self.mean = np.pad(self.mean, ((0, 0), more))
                self.covariance = np.pad(self.covariance, ((0, 0), more, more))
                continue
            away = self.clearance(self.pose[:, None, :2])[..., 0] / (self.slots["chance"] + 0.1)
            furthest = np.where(self.slots["kind"] == EMPTY, -1, away).argmax(axis=1)
            self.slots["kind"][lack, furthest[lack]] = EMPTY

    def add(self, rows: Array, slots: Array, means: Array) -> Array:
        """Give the hypotheses `rows` a landmark each, yet to be measured. Returns the slots."""
        index = (self.slots["kind"][rows] == EMPTY).argmax(axis=1)
        self.slots[rows, index] = slots
        columns, rows = columns_of(index)[:, 3:], rows[:, None]
        self.mean[rows, columns] = means
        self.covariance[rows, columns], self.covariance[rows, :, columns] = 0.0, 0.0
        self.covariance[rows, columns, columns] = _UNKNOWN
        return index

    def decide(self, rows: Array, index: Array) -> None:
        """Settle that these slots are of their kind, which removes their namesakes."""
        chosen = self.slots[rows, index]
        row, twin = np.nonzero(self.slots["name"][rows] == chosen["name"][:, None])
        self.slots["kind"][rows[row], twin] = EMPTY
        chosen["chance"] = 1.0
        self.slots[rows, index] = chosen

    def frames(self) -> Array:
        """The (n, slots, 3) frames of the landmarks: `wall_frame`, or a leg's centre."""
        frames = wall_frame(self.landmarks, self.slots["anchor"])
        legs = self.slots["kind"] == LEG
        frames[legs, :2] = self.landmarks[legs]
        return frames

    def clearance(self, points: Array) -> Array:
        """The (n, slots, k) distances from the landmarks to (n, k, 2) points, m."""
        return distances(self.frames()[:, :, None], self.slots["span"][:, :, None], points[:, None])

    def outline(self, spacing: float) -> tuple[Array, Array]:
        """Points on the likeliest hypothesis's landmarks: their slots and (k, 2) places."""
        index = np.flatnonzero(self.slots["kind"][0] != EMPTY)
        spans = self.slots["span"][0, index]
        along = [np.linspace(a, b, math.ceil((b - a) / spacing) + 1) for a, b in spans]
        index = index.repeat([len(part) for part in along])
        offsets = np.outer(np.concatenate([np.empty(0), *along]), (0, 1))
        return index, to_parent(self.frames()[0, index], offsets)


def columns_of(index: Array) -> Array:
    """The (..., 5) unknowns of the pose and of the landmark in a slot."""
    own = BODY + 2 * index[..., None] + np.arange(2)
    return np.concatenate([np.broadcast_to(np.arange(3), (*index.shape, 3)), own], axis=-1)


def distances(frames: Array, spans: Array, points: Array) -> Array:
    """From points (..., 2) to the stretches `spans` (..., 2) of the frames' y axes, m."""
    out, along = np.moveaxis(to_local(frames, points), -1, 0)
    return np.hypot(out, along - np.clip(along, spans[..., 0], spans[..., 1]))


def log_density(residuals: Array, covariance: Array) -> Array:
    """The log density of residuals (..., m) under a Gaussian with this covariance."""
    square = (residuals * np.linalg.solve(covariance, residuals[..., None])[..., 0]).sum(axis=-1)
    return -0.5 * (square + np.linalg.slogdet(math.tau * covariance)[1])


def _flip(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
