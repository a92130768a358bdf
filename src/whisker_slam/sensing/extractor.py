"""The sensing stage: readings in, whisks out."""

import math
from collections import deque

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Reading, SampleBlock, Strain, Whisk, WhiskerStatus
from whisker_slam.core.robot import RobotModel
from whisker_slam.sensing.detector import Detector, Frames, live_status
from whisker_slam.sensing.models import Models
from whisker_slam.sensing.motion import MotionBuffer
from whisker_slam.sensing.reporter import Reporter
from whisker_slam.sensing.settings import SensingSettings
from whisker_slam.sensing.spatial import SpatialReporter

_TURN = 0.02  # rad by which the mean whisker angle must come back for a turn to count
_LONGEST_WHISK = 4.0  # s; whiskers that stop whisking still report this often
_MAX_WAITING = 500  # whisks kept while odometry or neck angles are late


@kernel
def _next_end(t: Array, rows: Array, start: int, moving: Array, period: float, state: Array) -> int:
    """The first frame from `start` that ends a whisk, just past peak protraction, or else -1.

    `state`: when the last whisk ended, the direction of motion, and the furthest angle in it.
    """
    for i in range(start, len(t)):
        if math.isnan(state[0]):
            state[0] = t[i]
        ended = t[i] - state[0] > period - 1e-4
        if len(moving):
            angle = 0.0
            for w in moving:
                angle += rows[i, w]["angle"] / len(moving)
            progress = state[1] * (angle - state[2])
            if progress < -_TURN:
                ended = ended or state[1] > 0
                state[1] = -state[1]
            if not -_TURN <= progress <= 0:
                state[2] = angle
        if ended:
            state[0] = t[i]
            return i
    return -1


class ContactExtractor:
    """Gives the same whisks however the samples are chunked and the readings interleaved."""

    def __init__(
        self,
        robot: RobotModel,
        settings: SensingSettings,
        models: Models | None = None,
        max_shift: float = math.inf,
        spatial: SpatialReporter | None = None,
    ) -> None:
        """`max_shift` is the most counts by which a stuck whisker may be recalibrated.

        `spatial` makes the reports if odometry gives full poses.
        """
        self._models = models = models or Models()
        models.check(robot, settings)
        names = [whisker.name for whisker in robot.whiskers]
        self._detector = Detector(names, robot.moving, settings, models.free_air, max_shift)
        self._reporter = spatial or Reporter(robot, settings, models, self._detector)
        self._motion = MotionBuffer(robot)
        self._count = len(names)
        self._moving = np.flatnonzero(robot.moving)
        self._period = _LONGEST_WHISK if len(self._moving) else settings.report_period
        self._phase = np.array([math.nan, -1.0, math.inf])
        self._open: list[Frames] = []
        self._waiting: deque[Frames] = deque(maxlen=_MAX_WAITING)
        self._latest: Frames | None = None

    def push(self, reading: Reading) -> list[Whisk]:
        """Take one reading, and return any whisks that it completes."""
        if isinstance(reading, SampleBlock):
            self._push_samples(reading)
        else:
            self._motion.add(reading)
        whisks = []
        while self._waiting and not self.waiting_for():
            frames = self._waiting.popleft()
            motion = self._motion.at(float(frames.t[-1]))
            if motion is not None and (whisk := self._reporter.report(frames, motion)):
                whisks.append(whisk)
            self._motion.forget(self._reporter.oldest)
        return whisks

    def keep_pressed(self, old: "ContactExtractor") -> None:
        """Follow on from `old`, so that a bent whisker is not calibrated as straight."""
        self._detector.keep_pressed(old._detector)

    def waiting_for(self) -> list[str]:
        """The inputs without which the next finished whisk cannot be placed."""
        return self._motion.lacking(float(self._waiting[0].t[-1])) if self._waiting else []

    def strain(self) -> Strain:
        """The whiskers' state at the latest sample."""
        if self._latest is None:
            status = np.full(self._count, WhiskerStatus.CALIBRATING, np.uint8)
            return Strain(0.0, np.zeros(self._count), np.zeros(self._count, bool), status)
        row = self._latest.rows[-1]
        t, bend = float(self._latest.t[-1]), row["deflection"][:, :2]
        return Strain(t, row["load"], row["touching"], live_status(row), bend)

    def _push_samples(self, block: SampleBlock) -> None:
        if block.deflection.shape[1] != self._count:
            found = block.deflection.shape[1]
            raise WhiskerSlamError(
                f"samples have {found} whiskers, but the robot has {self._count}"
            )
        if self._latest is None:
            self._models.check_channels(*block.deflection.shape[1:])
        frames = self._detector.push(block)
        self._reporter.keep(block)
        if not len(frames.t):
            return
        self._latest, start = frames, 0
        while (
            end := _next_end(frames.t, frames.rows, start, self._moving, self._period, self._phase)
        ) >= 0:
            self._waiting.append(Frames.join([*self._open, frames[start : end + 1]]))
            self._open, start = [], end + 1
        self._open.append(frames[start:] if start else frames)
