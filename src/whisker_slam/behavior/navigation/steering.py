"""Turns a local path into a twist that brings no part of the robot too near anything."""

import math

import numpy as np
from scipy.optimize import nnls

from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.core.poses import Array, wrap

NOWHERE = np.empty((0, 3))  # no hits, or no unswept directions
DAMPING = 2.5  # 1/s: the most that a gap may close by in a second, as a multiple of itself
_BACK_OFF = 0.03  # m/s at which a gap that is too small is opened
_INFLUENCE = 0.06  # m: a wider gap constrains nothing at our speeds
_DOUBT = 0.27  # share of the head's disc that an unconfirmed hit may enter
_SLACK = 0.03  # keeps constraints that contradict each other solvable
_TURN_GAIN = 1.5  # 1/s
_MOST_TURN_RATE = 0.6  # rad/s
_ALIGNED = (0.2, 0.55)  # rad of heading error at which the base starts to slow, and stands
_LEAST_LEAD = 0.5  # clearances ahead on the path that the robot faces
_ARC = np.linspace(0.1, 1, 16)  # shares of a turn at which it is checked for room
_SIDE_WHISKERS = 1.25  # rad from the head's axis at which its sweep is best
_ASKANCE = 0.4  # rad: the head reaches nearest to the base somewhat off the body's axis
_NECK_TIME = 1.5  # s
_CRAMPED = 100.0  # rad of extra turning that is worth a metre less of overlap


def lead_point(footprint: Footprint, path: Array) -> tuple[Array, float]:
    """Where on the (n, 2) path the head belongs, and the path's direction just past there."""
    lead = max(footprint.head, _LEAST_LEAD * footprint.clearance)
    ranges = np.hypot(path[:, 0], path[:, 1])
    k = int(np.argmax(ranges >= lead)) or len(path) - 1
    share = min((lead - ranges[k - 1]) / max(ranges[k] - ranges[k - 1], 1e-9), 1.0)
    onward = path[min(k + 1, len(path) - 1)] - path[k - 1]
    return path[k - 1] + share * (path[k] - path[k - 1]), math.atan2(onward[1], onward[0])


def way_round(footprint: Footprint, hits: Array, turn: float, before: float) -> tuple[float, float]:
    """`turn`, or the same heading reached the other way if that has more room; and the depth, m,
    to which the head would overlap a hit on the way.

    `before` is the turn that was last chosen, which is kept unless the other is clearly better.
    """
    discs = footprint.discs[1:]
    options = np.array([turn, turn - math.copysign(math.tau, turn)])
    cost = np.abs(options) - (math.pi / 2) * (options * before > 0)
    overlap = np.zeros(2)
    if len(hits):
        centres = (discs[:, 0] + 1j * discs[:, 1]) * np.exp(1j * options[:, None] * _ARC)[..., None]
        gaps = np.abs(centres[..., None] - (hits[:, 0] + 1j * hits[:, 1])).min(axis=-1)
        overlap = np.maximum(discs[:, 2] - gaps, 0).max(axis=(1, 2))
    best = np.argmin(cost + _CRAMPED * overlap)
    return float(options[best]), float(overlap[best])


def look_at(footprint: Footprint, spot: Array, turn: float, held: float) -> tuple[float, float]:
    """The body's turn and the head's angle with which to sweep a (2,) spot beside the neck.

    The body keeps to `turn` until the neck alone has failed, and the spot has `held` it too long.
    """
    offset = spot - (footprint.head, 0.0)
    gaze = math.copysign(max(abs(bearing(offset)) - _SIDE_WHISKERS, 0.0), offset[1])
    within = footprint.yaw_joint is not None and math.hypot(*offset) < footprint.discs[1, 2]
    if held > _NECK_TIME * within:
        angle, behind = bearing(spot), math.hypot(*spot) < footprint.head
        turn = angle - math.copysign(_ASKANCE * behind + _ASKANCE / 2, angle)
    return turn, gaze


def wanted_twist(
    footprint: Footprint, direction: float, turn: float, speed: float, holonomic: bool
) -> Array:
    """Drive in `direction` while turning by `turn`, with no whisker's root passing `speed`."""
    share = min(max((_ALIGNED[1] - abs(turn)) / (_ALIGNED[1] - _ALIGNED[0]), 0.0), 1.0)
    lever = max(footprint.head, footprint.radius)
    limit = min(_MOST_TURN_RATE, speed / max(lever, 1e-3))
    spin = min(max(_TURN_GAIN * turn, -limit), limit)
    vx, vy = share * speed * math.cos(direction), share * speed * math.sin(direction) * holonomic
    excess = max(math.hypot(vx, vy + spin * footprint.head) / max(speed, 1e-9), 1.0)
    return np.array([vx, vy, spin]) / excess


def safe_twist(
    footprint: Footprint,
    wanted: Array,
    hits: Array,
    lone: Array,
    unswept: Array,
    freedom: Array,
    pressing: Array | None = None,
) -> Array:
    """The twist nearest to `wanted` that obeys velocity dampers: no gap closes too fast.

    `hits` (n, 3) are positions in the body frame, with radii. So are the `lone` ones, which the
    head may approach so as to feel them again. `unswept` (m, 3) are unit directions, each with the
    distance that the base may go that way. `pressing` (3,) is the same for the head. The columns of
    `freedom` (3, 3) are changes to the twist that are equally unwelcome.
    """
    discs = footprint.discs
    every = np.concatenate([hits, lone])
    offsets = every[:, :2] - discs[:, None, :2]
    distances = np.hypot(offsets[..., 0], offsets[..., 1]) + 1e-9
    gaps = distances - discs[:, 2:]
    gaps[0] -= every[:, 2]
    gaps[0, len(hits) :] += (discs[0, 2] - footprint.radius) / 2
    gaps[1:, len(hits) :] += _DOUBT * discs[1:, 2:]
    disc, hit = np.nonzero(gaps < _INFLUENCE)
    toward = offsets[disc, hit] / distances[disc, hit, None]
    rows = np.zeros((len(disc) + len(unswept), 3))
    rows[:, :2] = np.concatenate([toward, unswept[:, :2]])
    rows[: len(disc), 2] = discs[disc, 0] * toward[:, 1] - discs[disc, 1] * toward[:, 0]
    gaps = np.concatenate([gaps[disc, hit], unswept[:, 2]])
    if pressing is not None:
        rows = np.vstack([rows, [*pressing[:2], footprint.head * pressing[1]]])
        gaps = np.append(gaps, pressing[2])
    excess = rows @ wanted - np.maximum(DAMPING * gaps, -_BACK_OFF)
    if not (excess > 0).any():
        return wanted
    # The dual of the quadratic programme is a non-negative least squares problem.
    scaled = (rows @ freedom).T
    system = np.concatenate([scaled, _SLACK * np.eye(len(rows))])
    pushes = nnls(system, np.concatenate([np.zeros(3), excess / _SLACK]), maxiter=50 * len(rows))[0]
    twist = wanted - freedom @ (scaled @ pushes)
    most = max(float(np.linalg.norm(wanted * (1, 1, footprint.reach))), _BACK_OFF)
    return twist * min(most / (np.linalg.norm(twist * (1, 1, footprint.reach)) + 1e-9), 1.0)


def bearing(point: Array, relative_to: float = 0.0) -> float:
    """The direction of a (2,) point, rad."""
    return float(wrap(math.atan2(point[1], point[0]) - relative_to))
