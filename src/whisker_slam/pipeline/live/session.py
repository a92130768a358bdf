"""A mapper kept going through whatever a live run brings."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.poses import Array, compose, inverse
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper, parse_start
from whisker_slam.pipeline.settings import Settings

_JUMP_COVARIANCE = np.diag(np.square([0.1, 0.1, 0.15]))
_JUMP_GAP = 1.0  # s left in the saved path where the clock jumped back


class Session:
    """One map. `start` is as for the command line's --start; empty means its default."""

    def __init__(self, settings: Settings, saved: str, localize: bool, start: str) -> None:
        if localize and not saved:
            raise InputError("parameter map", "must name a saved map to localise in")
        if start and not saved:
            raise InputError("parameter start", "is a place in a saved map, so it needs map")
        self.mapper = Mapper(settings, Path(saved).expanduser() if saved else None, not localize)
        self.saved, self.has_map = saved, bool(saved)
        self.correction: Array | None = None if saved else np.zeros(3)  # odometry's frame in map's
        self._shift = 0.0
        self._last_t = -math.inf
        self._told: tuple[Array | None, Array] | None = None
        start = start or ("odometry" if localize else "")
        if start == "anywhere":
            self.mapper.estimator.set_pose(None)
        elif start == "odometry":
            self._told = None, START_COVARIANCE
        elif start:
            self.tell(parse_start(start, "parameter start"), START_COVARIANCE)

    @property
    def awaits_odometry(self) -> bool:
        """Whether `locate` has anything to do."""
        return self._told is not None

    def tell(self, pose: Array, covariance: Array) -> None:
        """Say where the body is in the map. It takes effect at the next `locate` or `step`."""
        self.mapper.check_near(pose, drawn=True)
        self._told = pose, covariance

    def locate(self, odometry: Array) -> None:
        """Give the odometry that goes with any pose that was told."""
        if self._told is not None:
            (pose, covariance), self._told = self._told, None
            pose = odometry if pose is None else pose
            self.mapper.place(odometry, pose, covariance)
            self.correction = compose(pose, inverse(odometry))

    def step(self, whisk: Whisk) -> Estimate:
        """Take a whisk. If the clock has jumped back, the saved path's times run on regardless."""
        if whisk.t <= self._last_t:
            self._shift += self._last_t - whisk.t + _JUMP_GAP
            if self._told is None and self.correction is not None:
                # A bag that loops also moves the robot, which is no step of odometry's.
                self._told = compose(self.correction, whisk.odometry), _JUMP_COVARIANCE
                with suppress(WhiskerSlamError):  # Outside the map, odometry is all there is.
                    self.locate(whisk.odometry)
        self.locate(whisk.odometry)
        estimate = self.mapper.step(replace(whisk, t=whisk.t + self._shift))
        self._last_t, self.has_map = whisk.t, True
        self.correction = compose(estimate.pose, inverse(whisk.odometry))
        return replace(estimate, t=whisk.t)
