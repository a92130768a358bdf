"""The robot as the planners see it: a few discs, worked out from its description."""

from dataclasses import dataclass

import numpy as np

from whisker_slam.behavior.settings import WhiskingSettings
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.core.robot import RobotModel

_PRESS = 0.19  # of the longest whisker: how far its sweep overlaps a wall that is followed
_MOST_PRESS = 0.32  # of it: the overlap that is never passed
_NOSE_GAP = 0.03  # m
_HARD_MARGIN = 0.7  # of the margin: what is left of it when the base is squeezed
_FIXED_PRESS = 0.07  # of its length, by which a fixed whisker may be pushed in
_STEP = 0.41  # of the longest whisker: travel in one whisk that leaves no gap in the sweep
_FIXED_SPEED = 0.75  # lengths a second, at which a fixed whisker can be stopped before it buckles
_SCAN_SWING = 0.037  # m by which the neck's scanning moves the widest whisker's tip sideways
_MOST_SCAN = 0.48  # rad
_SCALLOP = 0.06  # m of the sweep's width that is lost between one whisk and the next
_UPRIGHT = 0.9  # least vertical component of the axis of a joint that turns the head


@dataclass(frozen=True)
class Footprint:
    """Lengths are in metres, in the body frame."""

    discs: Array  # (n, 3) x, y and radius, of which no contact may be inside; the base's is first
    radius: float  # of the solid base
    swept_radius: float  # of as much of the base as the whiskers can clear a way for
    clearance: float  # from a surface to the path of the base's centre
    lean: float  # by which the head runs nearer than that to a surface, so as to touch it
    head: float  # how far ahead of the base the head turns
    reach: float  # from the base's centre to the furthest tip
    stride: float  # furthest travel in one whisk; with fixed whiskers, in one second
    whisks: bool
    yaw_joint: int | None  # the neck joint that turns the head, if one does
    most_yaw: float  # rad to either side
    yaw_sign: float  # +1 if its positive angle turns the head to the left
    scan: float  # rad by which that joint swings to either side

    @property
    def unsweepable(self) -> float:
        """By how much the base is wider, on each side, than the head's sweep at its widest."""
        return max(self.radius - self.swept_radius - _SCALLOP, 0.0)

    @classmethod
    def of(cls, robot: RobotModel, whisking: WhiskingSettings, margin: float) -> "Footprint":
        """`margin` is the gap that the base keeps from surfaces."""
        feelers = np.flatnonzero(~robot.on_floor)
        if not len(feelers):
            raise WhiskerSlamError(f"{robot.name} has no whisker clear of the floor to navigate by")
        head, lengths = robot.head(robot.neck_rest), robot.lengths[feelers]
        sweep = np.linspace(whisking.retracted, whisking.protracted, 9)
        frames = np.array([head @ robot.whisker_frames(feelers, a + 0 * lengths) for a in sweep])
        tips = frames[..., :2, 3] + frames[..., :2, 0] * lengths[:, None]
        width = float(min(tips[..., 1].max(), -tips[..., 1].min()))
        spans = [np.hypot(*p.centre[:2]) + p.radius for p in robot.parts if p.link == 0]
        radius, longest = float(max(spans, default=0.0)), float(lengths.max())
        discs = [(0.0, 0.0, radius + _HARD_MARGIN * margin)]
        clearance, lean, pivot = radius + margin, 0.0, 0.0
        yaw_joint, yaw_sign, scan = None, 1.0, 0.0
        whisks = bool(robot.moving[feelers].any())
        if whisks:
            pivot = float(head[0, 3] if robot.neck else frames[0, :, 0, 3].mean())
            noses = [
                np.hypot(*(head[:2, :3] @ p.centre)) + p.radius
                for p in robot.parts
                if robot.neck and p.link == len(robot.neck)
            ]
            if robot.neck and abs(upright := (head[:3, :3] @ robot.neck[-1].axis)[2]) > _UPRIGHT:
                yaw_joint, yaw_sign = len(robot.neck) - 1, float(np.sign(upright))
                lever = tips.reshape(-1, 2)[np.argmax(tips[..., 1]), 0] - pivot
                scan = min(_MOST_SCAN, _SCAN_SWING / max(abs(lever), 1e-3))
            offsets = (tips[..., 0] - pivot + 1j * tips[..., 1]) * np.exp(1j * scan)
            widest = float(offsets.imag.max()) if scan else width
            hard = max(widest - _MOST_PRESS * longest, max(noses, default=0.0) + _NOSE_GAP)
            discs.append((pivot, 0.0, hard))
            touch = max(widest - _PRESS * longest, hard)
            clearance = max(clearance, touch)
            lean = clearance - touch
        else:
            middles = (frames[0, :, :2, 3] + tips[0]) / 2
            for (x, y), length in zip(middles, lengths, strict=True):
                discs.append((x, y, (0.5 - _FIXED_PRESS) * length))
        return cls(
            np.array(discs),
            radius,
            max(min(radius, width - _SCALLOP), 0.0),
            clearance,
            lean,
            pivot,
            float(np.linalg.norm(tips, axis=-1).max()),
            (_STEP if whisks else _FIXED_SPEED) * longest,
            whisks,
            yaw_joint,
            0.0 if yaw_joint is None else (robot.neck[-1].upper - robot.neck[-1].lower) / 2,
            yaw_sign,
            scan,
        )
