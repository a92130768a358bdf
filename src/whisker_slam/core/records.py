"""The records passed between stages. Times are seconds on the log's or the robot's clock.

The *body frame* is the frame that odometry tracks. For a floating head, each pose is a full one
of 7 numbers, a twist has 6, and contacts are `SPATIAL_CONTACT`.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from whisker_slam.core.poses import Array

MAX_CHANNELS = 6  # signals from one whisker

CONTACT = np.dtype(
    [
        ("whisker", np.int32),
        # The line from base to end was free. Metres, in the body frame at the whisk's time.
        ("base_x", np.float64),
        ("base_y", np.float64),
        ("end_x", np.float64),
        ("end_y", np.float64),
        ("hit", np.uint8),  # 1 if the end touched something
        # The rest are NaN where unknown.
        ("end_z", np.float64),  # height above the body frame, m
        ("normal", np.float64),  # body-frame direction from the surface into free space, rad
        ("normal_sigma", np.float64),  # rad
        ("range_sigma", np.float64),  # along the whisker, m
        ("texture", np.float64),  # the number that labels a calibrated texture
        # Where odometry put the body when the hit was made, in the body frame at the whisk's time.
        ("touch_x", np.float64),
        ("touch_y", np.float64),
        ("touch_yaw", np.float64),
        # The row's whisker over the whole whisk, if `sensing.sweep_summary` is on.
        ("peak_angle", np.float64),  # its furthest protraction, rad
        ("onset_angle", np.float64),  # its angle when it first touched, rad
        ("slope", np.float64),  # growth of its deflection from then to the peak, counts/s
        ("strain", np.float64),  # that peak, counts
        # For a hit of a slide, how many came before it in that touch. Their errors are alike.
        ("slide", np.float64),
    ]
)
OPTIONAL_CONTACT_FIELDS = (
    *("end_z", "normal", "normal_sigma", "range_sigma", "texture"),
    *("touch_x", "touch_y", "touch_yaw"),
    *("peak_angle", "onset_angle", "slope", "strain", "slide"),
)


# For a body with full poses (`core.rigid`). The push is the unit direction in which the surface
# bent the shaft, and `at_tip` is 1 if it was the tip that touched. Both are NaN where unknown.
SPATIAL_FIELDS = ("base_z", "push_x", "push_y", "push_z", "at_tip")
SPATIAL_CONTACT = np.dtype([*CONTACT.descr, *((name, np.float64) for name in SPATIAL_FIELDS)])


def blank_contacts(count: int, kind: np.dtype = CONTACT) -> Array:
    """`count` rows of `CONTACT`, or of `kind`: zeros, with the optional fields unknown."""
    contacts = np.zeros(count, kind)
    for name in OPTIONAL_CONTACT_FIELDS + SPATIAL_FIELDS * (kind == SPATIAL_CONTACT):
        contacts[name] = np.nan
    return contacts


def vectors(contacts: Array, name: str) -> Array:
    """The (n, 3) `base`, `end` or `push` of rows of `SPATIAL_CONTACT`."""
    return np.column_stack([contacts[f"{name}_{axis}"] for axis in "xyz"])


def bases(contacts: Array) -> Array:
    """The (n, 2) starts of the rows' free lines."""
    return np.column_stack([contacts["base_x"], contacts["base_y"]])


def ends(contacts: Array) -> Array:
    """The (n, 2) ends of the rows' free lines."""
    return np.column_stack([contacts["end_x"], contacts["end_y"]])


@dataclass(frozen=True)
class Picture:
    """One frame from one camera."""

    t: float
    camera: int  # counted from the left
    pixels: Array  # (rows, columns) uint8 grey levels


@dataclass(frozen=True)
class Whisk:
    """What an estimator is told at each step: one sweep's contacts, and where odometry was."""

    t: float
    odometry: Array  # (3,) the body in the odometry frame
    contacts: Array  # (n,) of CONTACT; may be empty
    pictures: tuple[Picture, ...] = ()  # each camera's latest, for the methods that see


@dataclass(frozen=True)
class SampleBlock:
    """Consecutive samples from every whisker."""

    seq: int  # counts blocks, so that a receiver can tell when one is lost or repeated
    t: Array  # (n,) increasing
    deflection: Array  # (n, whiskers, 2 to MAX_CHANNELS) float32 counts; an unused channel is zero
    angle: Array  # (n, whiskers) float32 whisking angles, rad; zero for a fixed whisker


def at_least_two(channels: Array) -> Array:
    """(n, whiskers, channels) signals, with a second channel of zeros if there is only one."""
    return channels if channels.shape[2] > 1 else np.dstack([channels, np.zeros_like(channels)])


@dataclass(frozen=True)
class Odometry:
    """The base's dead reckoning."""

    t: float
    pose: Array  # (3,) the body in the odometry frame
    bumper: bool = False


@dataclass(frozen=True)
class Joints:
    """Measured neck angles."""

    t: float
    positions: Array  # (joints,) rad, in the order of `RobotModel.neck`


Reading = SampleBlock | Odometry | Joints
"""Anything that a robot reports."""


@dataclass(frozen=True)
class Strain:
    """How hard each whisker is pressed right now. Behaviors cannot wait for a whisk to end."""

    t: float
    magnitude: Array  # (whiskers,) counts from the resting level
    touching: Array  # (whiskers,) bool
    status: Array  # (whiskers,) of WhiskerStatus values
    bend: Array | None = None  # (whiskers, 2) the first two channels, counts from the resting level


class WhiskerStatus(IntEnum):
    """Only a whisker that is OK gives contacts."""

    OK = 0
    CALIBRATING = 1
    BLOCKED = 2  # it touched something while calibrating, and will try again
    DEAD = 3
    STUCK = 4
    SATURATED = 5


@dataclass(frozen=True)
class Command:
    """What a behavior asks of a robot. `None` leaves those joints' targets as they were."""

    twist: Array = field(default_factory=lambda: np.zeros(3))  # body vx, vy (m/s), yaw rate (rad/s)
    neck: Array | None = None  # (joints,) target angles, rad
    whiskers: Array | None = None  # (whiskers,) target angles, rad


@dataclass(frozen=True)
class Estimate:
    """An estimator's belief just after a whisk."""

    t: float
    pose: Array  # (3,) the body in the map frame
    covariance: Array  # (3, 3) of x, y and yaw in the map frame
    lost: bool = False
