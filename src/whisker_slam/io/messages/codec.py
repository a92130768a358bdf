"""The records of `core.records` as messages. Samples and contacts come back bit for bit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import (
    CONTACT,
    MAX_CHANNELS,
    OPTIONAL_CONTACT_FIELDS,
    SPATIAL_CONTACT,
    Joints,
    Odometry,
    SampleBlock,
    Strain,
    Whisk,
    at_least_two,
    blank_contacts,
)
from whisker_slam.core.rigid import FULL, is_full
from whisker_slam.io.messages.geometry import (
    Fields,
    MessageError,
    decode_pose,
    encode_pose,
    header,
    time_of,
)
from whisker_slam.io.messages.tables import decode_table, encode_table

_COLUMNS = list(CONTACT.names or ())
_LINE = ("base_x", "base_y", "end_x", "end_y")
_MAX_REACH = 100.0  # m
_WHISK = np.dtype([("seq", "<u4"), ("odom", "<f8", 3), ("origin", "<f8", 3), *CONTACT.descr])
_FULL_WHISK = np.dtype(
    [("seq", "<u4"), ("odom", "<f8", FULL), ("origin", "<f8", 3), *SPATIAL_CONTACT.descr]
)
_STRAIN = np.dtype([("magnitude", "<f8"), ("touching", "u1"), ("status", "u1")])
_STRAIN_WITH_BEND = np.dtype([*_STRAIN.descr, ("bend", "<f8", (2,))])

SAMPLE_COLUMNS = ("t", "seq", "deflection", "angle")
WHISK_COLUMNS = ("seq", "odom", *(c for c in _COLUMNS if c not in OPTIONAL_CONTACT_FIELDS))


@dataclass(frozen=True)
class NumberedWhisk:
    """A whisk as it travels."""

    seq: int
    whisk: Whisk
    # Where the odometry frame now is, in the unbroken frame of `whisk.odometry`. It stays at zero
    # unless the base's odometry has been reset.
    origin: Array = field(default_factory=lambda: np.zeros(3))


@cache
def _sample_layout(whiskers: int, channels: int, counts: str) -> np.dtype:
    vectors = [("deflection", counts, (whiskers, channels)), ("angle", "<f4", (whiskers,))]
    return np.dtype([("t", "<f8"), ("seq", "<u4"), *vectors])


def encode_samples(block: SampleBlock, frame: str) -> Fields:
    """A row for each sample, stamped with the last. Whole 16-bit counts travel as such."""
    with np.errstate(invalid="ignore"):
        whole = np.array_equal(block.deflection.astype(np.uint16), block.deflection)
    layout = _sample_layout(*block.deflection.shape[1:], "<u2" if whole else "<f4")
    rows = np.empty(len(block.t), layout)
    rows["t"], rows["seq"] = block.t, block.seq % 2**32
    rows["deflection"], rows["angle"] = block.deflection, block.angle
    return encode_table(float(block.t[-1]), rows, frame)


def decode_samples(message: Any, whiskers: int) -> SampleBlock:
    """The inverse of `encode_samples`, for a robot with this many whiskers."""
    rows = decode_table(message, SAMPLE_COLUMNS)
    if not len(rows) or rows["t"].ndim + rows["seq"].ndim > 2 or not np.isfinite(rows["t"]).all():
        raise MessageError("it needs one or more samples, each with one seq and one finite t")
    channels, rest = divmod(rows["deflection"].size, rows["angle"].size)
    if rest or not 1 <= channels <= MAX_CHANNELS:
        raise MessageError(f"it needs 1 to {MAX_CHANNELS} deflections for each angle")
    if (found := rows["angle"].size // len(rows)) != whiskers:
        raise MessageError(f"it has {found} whiskers, but the robot has {whiskers}")
    deflection = rows["deflection"].astype(np.float32).reshape(len(rows), -1, channels)
    angle = rows["angle"].astype(np.float32).reshape(len(rows), -1)
    return SampleBlock(
        int(rows["seq"][0]), rows["t"].astype(float), at_least_two(deflection), angle
    )


def encode_whisk(numbered: NumberedWhisk, frame: str) -> Fields:
    """A row for each contact. A whisk with none sends one invalid point, to carry its odometry."""
    whisk = numbered.whisk
    rows = np.zeros(max(len(whisk.contacts), 1), _FULL_WHISK if is_full(whisk.odometry) else _WHISK)
    rows["seq"], rows["odom"], rows["origin"] = numbered.seq, whisk.odometry, numbered.origin
    if len(whisk.contacts):
        rows[list(whisk.contacts.dtype.names or ())] = whisk.contacts
    else:
        rows["end_x"] = np.nan
    return encode_table(whisk.t, rows, frame)


def decode_whisk(message: Any) -> NumberedWhisk:
    """The inverse of `encode_whisk`. Optional columns may be absent."""
    rows = decode_table(message, WHISK_COLUMNS)
    full = rows.dtype["odom"].shape == (FULL,)
    layout, kind = (_FULL_WHISK, SPATIAL_CONTACT) if full else (_WHISK, CONTACT)
    names = [name for name in layout.names or () if name in (rows.dtype.names or ())]
    if any(rows.dtype[name].shape != layout[name].shape for name in names):
        raise MessageError("odom and origin need a count of 3, and the other fields a count of 1")
    if not len(rows):
        raise MessageError("it has no point to carry its odometry")
    odometry = rows["odom"][0].astype(float)
    origin = rows["origin"][0].astype(float) if "origin" in names else np.zeros(3)
    if not np.isfinite([*odometry, *origin]).all():
        raise MessageError("its odometry holds a value that is not a finite number")
    lines = np.column_stack([rows[name] for name in _LINE])
    valid = np.isfinite(lines).all(axis=1)
    if np.abs(lines[valid]).max(initial=0) > _MAX_REACH:
        raise MessageError(f"a point is over {_MAX_REACH:.0f} m from the robot; give metres")
    contacts = blank_contacts(int(valid.sum()), kind)
    for name in {*names} & {*(kind.names or ())}:
        contacts[name] = rows[name][valid]
    return NumberedWhisk(int(rows["seq"][0]), Whisk(time_of(message), odometry, contacts), origin)


def encode_strain(strain: Strain, frame: str) -> Fields:
    """A row for each whisker."""
    rows = np.empty(len(strain.status), _STRAIN if strain.bend is None else _STRAIN_WITH_BEND)
    if strain.bend is not None:
        rows["bend"] = strain.bend
    rows["magnitude"], rows["touching"] = strain.magnitude, strain.touching
    rows["status"] = strain.status
    return encode_table(strain.t, rows, frame)


def decode_strain(message: Any, whiskers: int) -> Strain:
    """The inverse of `encode_strain`, for a robot with this many whiskers."""
    rows = decode_table(message, _STRAIN.names or ())
    if any(rows[name].shape != (whiskers,) for name in _STRAIN.names or ()):
        raise MessageError(f"it has {len(rows)} whiskers, but the robot has {whiskers}")
    bent = "bend" in (rows.dtype.names or ()) and rows["bend"].shape == (whiskers, 2)
    bend = np.nan_to_num(rows["bend"]) if bent else None
    return Strain(time_of(message), rows["magnitude"], rows["touching"] > 0, rows["status"], bend)


def encode_twist(twist: Array) -> Fields:
    """A `Twist` from the body's vx, vy and yaw rate, or from all six speeds."""
    if len(twist) == 6:
        parts = (dict(zip("xyz", part.tolist(), strict=True)) for part in np.split(twist, 2))
        return dict(zip(("linear", "angular"), parts, strict=True))
    vx, vy, spin = map(float, twist)
    return {"linear": {"x": vx, "y": vy}, "angular": {"z": spin}}


def decode_twist(message: Any, full: bool = False) -> Array:
    """The vx, vy and yaw rate in a `Twist` or a `TwistStamped`, or with `full` all six speeds."""
    twist = getattr(message, "twist", message)
    speeds = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
    if full:
        speeds = np.array([getattr(v, k) for v in (twist.linear, twist.angular) for k in "xyz"])
    if not np.isfinite(speeds).all():
        raise MessageError("a speed is not a finite number")
    return speeds


def encode_odometry(odometry: Odometry, frame: str, child: str) -> Fields:
    """An `Odometry` with the pose alone. The bumper travels on a topic of its own."""
    pose = {"pose": encode_pose(odometry.pose)}
    return {"header": header(odometry.t, frame), "child_frame_id": child, "pose": pose}


def decode_odometry(message: Any) -> Odometry:
    """The planar part of an `Odometry`."""
    return Odometry(time_of(message), decode_pose(message.pose.pose))


def encode_joints(t: float, names: Sequence[str], positions: Array) -> Fields:
    """A `JointState` with positions alone."""
    return {"header": header(t, ""), "name": list(names), "position": np.array(positions, float)}


def decode_joints(message: Any, names: Sequence[str]) -> Joints | None:
    """The positions of the named joints, or None if the `JointState` is about others."""
    known = dict(zip(message.name, message.position, strict=False))
    if not all(name in known for name in names):
        return None
    positions = np.array([known[name] for name in names], float)
    if not np.isfinite(positions).all():
        raise MessageError("a joint's position is not a finite number")
    return Joints(time_of(message), positions)
