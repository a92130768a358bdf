"""Turns one whisk's frames into rows of contacts and free lines."""

import math
from collections import deque

import numpy as np

from whisker_slam.core.poses import Array, wrap
from whisker_slam.core.records import SampleBlock, Whisk, blank_contacts
from whisker_slam.core.robot import RobotModel
from whisker_slam.sensing.angle import BOUT_TIME, Approach, add_geometric_normals
from whisker_slam.sensing.detector import Detector, Frames
from whisker_slam.sensing.models import Models
from whisker_slam.sensing.motion import Motion
from whisker_slam.sensing.radial import Press
from whisker_slam.sensing.settings import SensingSettings
from whisker_slam.sensing.shaft import ONSET, ShaftContacts
from whisker_slam.sensing.slides import Slides
from whisker_slam.sensing.sweep import summarise_sweep
from whisker_slam.sensing.touches import Touch, find_touches, release

_LEAD = 0.2  # s of frames kept from before anything still to be reported
_MAX_HELD = 20.0  # s for which a contact may wait for a report
_REVERSING = 0.0005  # m
_STRAIGHT = 1.0  # rad/m: the tightest curve on which an approach still matches the angle templates


def _reversing(fresh: Frames, motion: Motion) -> bool:
    """Whether the robot has backed up over these frames, or is doing so as they end."""
    earlier = motion.body(np.array([fresh.t[0], fresh.t[-1] - 0.04]))
    return bool(earlier[0, 0] > 4 * _REVERSING or earlier[1, 0] > _REVERSING)


class Reporter:
    """Moving whiskers report each contact in the whisk in which it began. Fixed whiskers report a
    *bout* together: the contacts from one onset until all have let go, or `BOUT_TIME` has passed.
    """

    def __init__(
        self, robot: RobotModel, settings: SensingSettings, models: Models, detector: Detector
    ) -> None:
        self._robot, self._settings, self._models = robot, settings, models
        self._detector = detector
        self._slides = Slides(robot, settings, models)
        self._shafts = ShaftContacts(robot.lengths)
        self._held: list[Frames] = []
        self._reported_until = -math.inf
        self._raw: deque[SampleBlock] = deque()
        self.oldest = -math.inf  # the earliest time that a later report can need

    def keep(self, block: SampleBlock) -> None:
        """Hold on to raw samples, if texture is to be told from them."""
        if self._models.texture is not None and len(block.t):
            self._raw.append(block)
            horizon = max(self.oldest - self._models.texture.window, block.t[0] - 3 * _MAX_HELD)
            while self._raw[0].t[-1] < horizon:
                self._raw.popleft()

    def report(self, fresh: Frames, motion: Motion) -> Whisk | None:
        """The whisk that ends with `fresh`, or None if no report is to be sent."""
        frames = Frames.join([*self._held, fresh])
        first = int(np.searchsorted(frames.t, self._reported_until, "right"))
        touches = find_touches(frames, self._detector.confirm, first)
        touches = [touch for touch in touches if not self._robot.on_floor[touch.whisker]]
        whisk, slid = None, self._slides.follow(fresh, motion)
        if not (self._settings.skip_reversing and _reversing(fresh, motion)):
            rows = [self._free_lines(fresh, motion)]
            while touches and (end := self._bout_end(frames, touches[0])) is not None:
                bout = [touch for touch in touches if touch.confirmed <= end]
                touches = touches[len(bout) :]
                hits = self._hits(frames[: end + 1], bout, motion)
                rows.append(hits[[not self._slides.replaces(touch) for touch in bout]])
                self._reported_until = frames.t[end]
            rows.append(slid)
            whisk = Whisk(round(float(frames.t[-1]), 6), motion.odometry, np.concatenate(rows))
            if self._settings.sweep_summary and self._robot.moving.any():
                summarise_sweep(whisk.contacts, fresh, self._settings.threshold_sigmas)
        if not touches:
            self._reported_until = frames.t[-1]
        needed = max(touches[0].t, frames.t[-1] - _MAX_HELD) if touches else frames.t[-1]
        self.oldest = float(needed) - _LEAD - self._settings.min_contact
        self._held = [frames[int(np.searchsorted(frames.t, self.oldest)) :]]
        return whisk

    def _bout_end(self, frames: Frames, first: Touch) -> int | None:
        if self._robot.moving.any():
            return len(frames.t) - 1
        touching = frames.rows["touching"][:, ~self._robot.on_floor].any(axis=1)
        return release(touching & (frames.t < first.t + BOUT_TIME), first.confirmed + 1)

    def _rows(self, index: Array, shafts: Array, reach: Array) -> Array:
        rows = blank_contacts(len(index))
        rows["whisker"] = index
        rows["base_x"], rows["base_y"] = shafts[:, :2, 3].T
        tips = shafts[:, :3, 3] + shafts[:, :3, 0] * reach[:, None]
        rows["end_x"], rows["end_y"], rows["end_z"] = tips.T
        return rows

    def _free_lines(self, fresh: Frames, motion: Motion) -> Array:
        # The second half of a whisk is the protraction, which covers the whole sweep.
        last = len(fresh.t) - 1
        moments = np.unique(np.linspace(last, 0.55 * last, self._settings.sweep_lines).astype(int))
        picked = fresh.rows[moments]
        moment, index = np.nonzero(picked["clear"] & ~self._robot.on_floor)
        shafts = motion.whiskers(fresh.t[moments][moment], index, picked["angle"][moment, index])
        return self._rows(index, shafts, self._robot.lengths[index])

    def _hits(self, frames: Frames, bout: list[Touch], motion: Motion) -> Array:
        index = np.array([touch.whisker for touch in bout])
        angles = frames.rows["angle"]
        angle = np.array([np.interp(touch.t, frames.t, angles[:, touch.whisker]) for touch in bout])
        times = np.array([touch.t for touch in bout])
        shafts = motion.whiskers(times, index, angle)
        reach, sigma = np.array([self._distance(frames, touch, motion) for touch in bout]).T
        rows = self._rows(index, shafts, reach)
        rows["hit"], rows["range_sigma"] = 1, sigma
        rows["touch_x"], rows["touch_y"], rows["touch_yaw"] = motion.body(times).T
        if self._settings.surface_angle == "geometric":
            add_geometric_normals(rows)
        elif self._settings.surface_angle == "template":
            rows["normal"], rows["normal_sigma"] = self._normal(frames, bout[0], motion)
        if self._models.texture is not None:
            rows["texture"] = [self._texture(frames, touch) for touch in bout]
        return rows

    def _distance(self, frames: Frames, touch: Touch, motion: Motion) -> tuple[float, float]:
        """How far along the shaft a contact was, and its sigma. By default, at the tip."""
        length = float(self._robot.lengths[touch.whisker])
        model = self._models.radial_for(touch.whisker)
        if model is None:
            stiffness = self._settings.shaft_contacts and self._robot.moving[touch.whisker]
            return self._by_stiffness(frames, touch, motion) if stiffness else (length, math.nan)
        rows = frames.rows[:, touch.whisker]
        part = slice(touch.crossed, release(rows["touching"], touch.confirmed))
        t, rows = frames.t[part], rows[part]
        shafts = motion.whiskers(t, np.full(len(t), touch.whisker), rows["angle"])
        tips = shafts[:, :3, 3] + shafts[:, :3, 0] * length
        moved = (tips - tips[0]) @ shafts[0, :3, :3]
        peak = int(np.argmax(rows["magnitude"]))
        push = moved[:, 1:] @ moved[peak, 1:] / (np.linalg.norm(moved[peak, 1:]) + 1e-12)
        # Driving along the shaft bends it by the surface's slant, which says nothing of distance.
        if abs(moved[peak, 0]) > 0.3 * push[peak]:
            return length, math.nan
        distance, sigma = model.estimate(Press(t, rows["magnitude"], push))
        if math.isnan(distance):
            return length, math.nan
        return (distance if distance < length - 2 * sigma else length), sigma

    def _by_stiffness(self, frames: Frames, touch: Touch, motion: Motion) -> tuple[float, float]:
        ends = np.searchsorted(frames.t, [touch.t, touch.t + ONSET]).clip(max=len(frames.t) - 1)
        rows = frames.rows[ends, touch.whisker]
        shafts = motion.whiskers(frames.t[ends], np.full(2, touch.whisker), rows["angle"])
        return self._shafts.place(touch.whisker, shafts, float(np.diff(rows["magnitude"])[0]))

    def _normal(self, frames: Frames, first: Touch, motion: Motion) -> tuple[float, float]:
        assert self._models.angle is not None
        part = frames[first.crossed :]
        poses = motion.body(part.t)
        ahead = np.array([math.cos(poses[0, 2]), math.sin(poses[0, 2])])
        travel = (poses[:, :2] - poses[0, :2]) @ ahead
        # The templates are of straight drives, and a turn bends a whisker as another angle would.
        if abs(wrap(poses[np.argmax(travel), 2] - poses[0, 2])) > _STRAIGHT * travel.max():
            return math.nan, math.nan
        deflection = part.rows["deflection"][:, ~self._robot.on_floor]
        normal, sigma = self._models.angle.estimate(Approach(part.t, deflection, travel))
        return math.remainder(normal + poses[0, 2], math.tau), sigma

    def _texture(self, frames: Frames, touch: Touch) -> float:
        model = self._models.texture
        assert model is not None
        end = min(touch.t + model.window, frames.t[-1])
        t = np.concatenate([block.t for block in self._raw])
        raw = np.concatenate([block.deflection for block in self._raw])
        raw = raw[(t > end - model.window) & (t <= end)]
        signal = (
            raw[:, touch.whisker] if model.channels == raw.shape[2] else raw.reshape(len(raw), -1)
        )
        return model.estimate(signal, self._detector.filter.sample_rate)[0]
