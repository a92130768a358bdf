"""Contacts as measurements of a landmark: where a leg's centre would be, and where a wall."""

import math

import numpy as np

from whisker_slam.core.poses import Array, to_local, to_parent
from whisker_slam.core.records import Whisk, bases, ends
from whisker_slam.slam.objects.settings import ObjectSettings

TOUCH = np.dtype(
    [
        ("node", np.int64),  # the keyframe, in whose body frame the rest are given
        ("centre", np.float64, 2),  # of a leg, m
        ("centre_whitening", np.float64, (2, 2)),  # turns an error in that into unit noise
        ("point", np.float64, 2),  # on a wall, m
        ("normal", np.float64),  # of that wall, rad
        ("wall_sigmas", np.float64, 2),  # of its distance (m) and of its normal (rad)
        ("wall_share", np.float64),  # how far a touch of this sort suggests a wall, from 0 to 1
    ]
)
SHARP = 0.1  # rad: a surface angle this good needs a wide, flat face
_VAGUE = 0.6  # rad: spread of a wall's normal about the direction of approach
_REPEAT = 0.12  # m that a whisker's tip must move for its next contact to have a new error
_MOST = 4  # contacts used from one whisk
_STILL = 1e-4  # m of motion that shows no direction
_WALL_SIGMA, _LEAST_ANGLE = 0.004, 0.02  # m and rad
_EDGE_SIGMA = 0.014  # m added to a distance's error: a tip on a face is stiffer than a post
_CORNERS = 1.2  # a square's mean radius over half its side
_SHAPE_SIGMA = 0.008  # m: how far a square leg's outline is from a disc's
_ANY_SIDE = 0.02  # weight of the side that the whisker was moving away from
_EXPOSED = 0.5  # of a shaft: its neighbours shield the rest
_SAMPLES = 12  # along each side of a whisker, and round its tip
# The chance of a wall, given a sharp angle, a contact short of the tip, or neither.
_SHARE_SHARP, _SHARE_SHAFT, _SHARE_TIP = 0.55, 0.03, 0.12


class TouchReader:
    """A leg meets a whisker on the side that the whisker moves toward, at the tip or the shaft."""

    def __init__(self, settings: ObjectSettings) -> None:
        self._settings = settings
        self._half = sum(kind.leg for kind in settings.tables) / len(settings.tables) / 2
        # For each whisker: its last free line's base and end in the odometry frame.
        self._free: dict[int, Array] = {}
        self._touched_at: dict[int, float] = {}  # the travel at its last touch

    def read(self, whisk: Whisk, travel: float) -> Array:
        """The whisk's rows of `TOUCH`, less repeats. `travel` is the tips' motion so far, m."""
        contacts = whisk.contacts
        lines = np.stack([bases(contacts), ends(contacts)], axis=1)
        sound = np.isfinite(lines).all(axis=(1, 2)) & (lines[:, 0] != lines[:, 1]).any(axis=1)
        hit = contacts["hit"] > 0
        rows: list[tuple[object, ...]] = []
        for contact, line in zip(contacts[hit & sound], lines[hit & sound], strict=True):
            whisker = int(contact["whisker"])
            if travel - self._touched_at.get(whisker, -math.inf) > _REPEAT and len(rows) < _MOST:
                self._touched_at[whisker] = travel
                free = self._free.get(whisker)
                before = line if free is None else to_local(whisk.odometry, free)
                rows.append(self._touch(contact, line, before))
        free = to_parent(whisk.odometry, lines[~hit & sound])
        self._free.update(zip(contacts["whisker"][~hit & sound].tolist(), free, strict=True))
        touches = np.array(rows, TOUCH)
        # The contacts of one bout are all given the same angle, which may count only once.
        repeated = np.isin(np.arange(len(rows)), np.unique(touches["normal"], True)[1], invert=True)
        touches["wall_sigmas"][repeated, 1] = _VAGUE
        return touches

    def _touch(self, contact: Array, line: Array, before: Array) -> tuple[object, ...]:
        """`line` is the contact's base and end, and `before` where the whisker was last free."""
        reach, length = math.dist(*line), max(math.dist(*before), math.dist(*line))
        along = (line[1] - line[0]) / reach
        axes = np.array([along, (-along[1], along[0])])
        moved = axes @ (line[0] + along * length - before[1])
        size = math.hypot(*moved)
        motion = moved / size if size > _STILL else np.array([1.0, 0.0])
        normal = math.atan2(*-((motion + np.array([1.0, 0.0])) @ axes)[::-1])
        angle_sigma, distance_sigma, share = _VAGUE, _WALL_SIGMA, _SHARE_TIP
        stated = float(np.nan_to_num(contact["normal_sigma"], nan=self._settings.normal_sigma))
        if math.isfinite(contact["normal"]) and stated < _VAGUE:
            normal, angle_sigma = float(contact["normal"]), max(stated, _LEAST_ANGLE)
            share = _SHARE_SHARP if angle_sigma < SHARP else share
        places, outward, weights = _outline(length, _CORNERS * self._half)
        weights = weights * (np.maximum(outward @ motion, 0) + _ANY_SIDE)
        if math.isfinite(contact["range_sigma"]):
            reach += self._settings.range_bias
            distance_sigma = math.hypot(contact["range_sigma"], _EDGE_SIGMA)
            off = (np.minimum(places[:, 0], length) - min(reach, length)) / distance_sigma
            weights = weights * np.exp(-(off**2 - (off**2).min()) / 2)
            share = _SHARE_SHAFT if length - reach > 2 * distance_sigma else share
        centre = np.average(places, axis=0, weights=weights)
        covariance = np.cov(places.T, aweights=weights, ddof=0) + _SHAPE_SIGMA**2 * np.eye(2)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)) @ axes
        point, sigmas = line[0] + along * min(reach, length), (distance_sigma, angle_sigma)
        return 0, line[0] + centre @ axes, whitening, point, normal, sigmas, share


def _outline(length: float, radius: float) -> tuple[Array, Array, Array]:
    """Where the centre of a disc can be while it touches a whisker that lies along the x axis.

    Returns (n, 2) places, their directions from the whisker, and the length each stands for.
    """
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    angles = np.concatenate([np.zeros(_SAMPLES), shares, np.ones(_SAMPLES)]) * math.pi
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    on_shaft = np.outer(np.concatenate([shares, np.ones(_SAMPLES), shares]) * length, (1, 0))
    weights = np.repeat([_EXPOSED * length, math.pi * radius, _EXPOSED * length], _SAMPLES)
    return on_shaft + radius * outward, outward, weights
