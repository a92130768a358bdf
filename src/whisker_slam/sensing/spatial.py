"""Contacts in three dimensions, for a head that moves in six degrees of freedom.

A contact's place along the shaft comes from the stiffness that the whisker meets: the deflection
for each radian by which it is turned into the surface. The direction of the deflection is that in
which the surface pushes.
"""

import math
from typing import NamedTuple

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import SPATIAL_CONTACT, SampleBlock, Whisk, blank_contacts
from whisker_slam.core.rigid import unit
from whisker_slam.core.robot import RobotModel
from whisker_slam.sensing.detector import Frames
from whisker_slam.sensing.motion import Motion
from whisker_slam.sensing.settings import SensingSettings
from whisker_slam.sensing.sweep import summarise_sweep

_SETTLED = 0.8  # periods of the filter's cutoff after a threshold crossing, when the ramp is clean
_RAMP = 0.07  # rad of pressing that is fitted; later, the contact slides too far
_LEAST_RAMP, _LEAST_FRAMES = 0.015, 4  # rad, and frames, for a fit
_LONGEST_LEAD = 0.2  # rad by which a contact may have begun before its ramp
_HEAD_ON = 0.25  # least cosine between the push and the sweep; a graze says little of distance
_TIP = 0.96  # share of the length beyond which a contact is taken to be the tip's


class Ramp(NamedTuple):
    """The start of a contact, as a straight line of deflection against the whisker's turning."""

    frame: Array  # (4, 4) of the whisker as it first touched, in the body frame
    push: Array  # (3,) unit direction in which the shaft was bent, in the body frame
    stiffness: float  # counts for each radian turned against the push


def fit_ramp(shafts: Array, deflection: Array, length: float) -> Ramp | None:
    """From a pressing whisker's (n, 4, 4) frames and (n, 2) counts. None for a graze or a stop."""
    size = np.hypot(*deflection.T)
    push = unit(shafts[0, :3, 1:3] @ deflection[: max(len(size) // 2, 1)].sum(axis=0))
    tips = shafts[:, :3, 3] / length + shafts[:, :3, 0]
    travel = np.linalg.norm(np.diff(tips, axis=0), axis=1)
    pushes = np.einsum("nij,nj->ni", shafts[1:, :3, 1:3], deflection[1:] / size[1:, None])
    pressed = np.append(0, np.cumsum(-(np.diff(tips, axis=0) * pushes).sum(axis=1)))
    if travel.sum() < _LEAST_RAMP or pressed[-1] < _HEAD_ON * travel.sum():
        return None
    centred = pressed - pressed.mean()
    stiffness = float(centred @ size / (centred @ centred))
    if not stiffness > 0:
        return None
    # Follow the line back to no deflection, carrying on the whisker's motion.
    back = (size.mean() / stiffness - pressed.mean()) / pressed[-1]
    if abs(back) * travel.sum() > _LONGEST_LEAD:
        return None
    frame = shafts[0] - back * (shafts[-1] - shafts[0])
    frame[:3, 0] = unit(frame[:3, 0])
    return Ramp(frame, unit(push - frame[:3, 0] * (push @ frame[:3, 0])), stiffness)


class SpatialReporter:
    """Gives a row of `SPATIAL_CONTACT` for each whisker: its first contact, or a free line."""

    def __init__(self, robot: RobotModel, settings: SensingSettings) -> None:
        self._robot, self._settings = robot, settings
        curve = np.array(sorted(settings.stiffness_curve) or [(1.0, 1.0)])
        self._log_stiffness, self._shares = np.log(curve[:, 0]), curve[:, 1]
        self.oldest = -math.inf  # the earliest time that a later report can need

    def keep(self, block: SampleBlock) -> None:
        """Raw samples are not needed."""

    def ramps(self, frames: Frames, motion: Motion) -> dict[int, Ramp]:
        """The whiskers that met something as they protracted, and how."""
        rows, t, ramps = frames.rows, frames.t, {}
        start = int(np.argmin(rows["angle"].mean(axis=1)))
        bodies = motion.frames(t)
        for w in np.flatnonzero(rows["onset"][start:].any(axis=0)).tolist():
            own = rows[:, w]
            confirmed = start + int(np.argmax(own["onset"][start:]))
            clear = np.flatnonzero(own["clear"][:confirmed])
            if not len(clear):
                continue
            first = int(np.searchsorted(t, t[clear[-1]] + _SETTLED / self._settings.cutoff_hz))
            angle, size = own["angle"][first:], own["magnitude"][first:]
            going = (np.diff(angle) > 0) & (np.diff(size) > 0) & (angle[1:] < angle[:1] + _RAMP)
            count = 1 + int(np.argmin(np.append(going, False)))
            if count < _LEAST_FRAMES or not size[0] > 0:
                continue
            part = slice(first, first + count)
            shafts = bodies[part] @ self._robot.whisker_frames(np.full(count, w), angle[:count])
            ramp = fit_ramp(shafts, own["deflection"][part, :2], float(self._robot.lengths[w]))
            if ramp is not None:
                ramps[w] = ramp
        return ramps

    def report(self, fresh: Frames, motion: Motion) -> Whisk:
        """The whisk that ends with `fresh`."""
        robot, ramps, last = self._robot, self.ramps(fresh, motion), fresh.rows[-1]
        every = np.arange(len(robot.whiskers))
        rows = blank_contacts(len(every), SPATIAL_CONTACT)
        shafts, reach = robot.whisker_frames(every, last["angle"]), robot.lengths.copy()
        for w, ramp in ramps.items():
            share = np.interp(math.log(ramp.stiffness), self._log_stiffness, self._shares)
            shafts[w], reach[w] = ramp.frame, reach[w] * (share if share < _TIP else 1.0)
            rows["hit"][w], rows["at_tip"][w] = 1, share >= _TIP
            rows["push_x"][w], rows["push_y"][w], rows["push_z"][w] = ramp.push
        rows["whisker"] = every
        rows["base_x"], rows["base_y"], rows["base_z"] = shafts[:, :3, 3].T
        ends = shafts[:, :3, 3] + shafts[:, :3, 0] * reach[:, None]
        rows["end_x"], rows["end_y"], rows["end_z"] = ends.T
        summarise_sweep(rows, fresh, self._settings.threshold_sigmas)
        self.oldest = float(fresh.t[-1])
        known = (rows["hit"] > 0) | last["clear"]
        return Whisk(round(self.oldest, 6), motion.odometry, rows[known])
