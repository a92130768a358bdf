"""Paths in files: CSV with a yaw or a quaternion, and the TUM format that evo reads."""

import logging
from pathlib import Path

import numpy as np
from transforms3d.euler import euler2quat

from whisker_slam.core.errors import InputError
from whisker_slam.core.poses import Array, Trajectory, wrap
from whisker_slam.core.records import Odometry
from whisker_slam.core.rigid import FullTrajectory, is_full, unit
from whisker_slam.io import orientation
from whisker_slam.io.clocks import (
    Stamps,
    in_time_order,
    mend_stamps,
    refuse_two_runs,
    unit_by_motion,
)
from whisker_slam.io.files import write_text
from whisker_slam.io.jumps import Stitcher, TwoSources
from whisker_slam.io.table import Table

logger = logging.getLogger(__name__)

MAX_SPEED = 10.0  # m/s, kept up for a tenth of the time that the robot moves
MAX_JUMP = 100.0  # m between rows, unless the pose returns to the origin
_PLACE, _QUATERNION = ("t", "x", "y"), ("qx", "qy", "qz", "qw")
FULL_COLUMNS = (*_PLACE, "z", *_QUATERNION)
_EULER = ("roll", "pitch", "yaw")
_TUM = dict(zip((*_PLACE, *_QUATERNION), (0, 1, 2, 4, 5, 6, 7), strict=True))
_MAX_UNSET = 0.2  # share of rows that may lack an orientation, as while a gyroscope starts
_TWO_SOURCES = (
    "the pose keeps switching between two paths, so two sources (publishers) were logged "
    "together; keep the rows of one"
)


def read_path(path: Path, *, odometry: bool = False) -> Trajectory:
    """A path from a CSV file with a header, or from a TUM file. `odometry` is joined up."""
    return read_wrapping_path(path, odometry=odometry)[0]


def read_wrapping_path(path: Path, *, odometry: bool = False) -> tuple[Trajectory, float]:
    """The same, and the range in seconds of its clock if that was seen to wrap."""
    table = Table(path)
    columns = _columns(table)
    values, lines = table.read(columns)
    if not len(values):
        raise InputError(path, "has a header but no rows")
    if "yaw" not in columns:
        values, lines = _with_yaw(path, values, lines, headed=bool(table.names))
    stamps = _stamps(path, values, lines, table.unit(columns["t"]))
    rows = np.column_stack([stamps.t, values[stamps.kept, 1:]])
    return checked_path(path, rows, lines[stamps.kept], odometry=odometry), stamps.wrap


def _stamps(path: Path, values: Array, lines: Array, stated: float | None) -> Stamps:
    """The stamps of rows that begin with t, x and y. Speed shows their unit if none is stated."""
    return mend_stamps(
        path, values[:, 0], lines, stated, lambda raw, kept: unit_by_motion(raw, values[kept, 1:3])
    )


def read_full_path(path: Path) -> FullTrajectory:
    """Full poses from a TUM file, or from a CSV file with z and a quaternion or three angles."""
    table = Table(path)
    euler = "qw" not in table.names and "roll" in table.names
    tum = not table.names and table.width == len(FULL_COLUMNS)
    if not tum and "z" not in table.names:
        cause = f"holds no full poses; they need the columns {','.join(FULL_COLUMNS)}"
        raise InputError(path, f"{cause}, or {','.join(_EULER)} in place of the quaternion")
    names = (*FULL_COLUMNS[:4], *_EULER) if euler else FULL_COLUMNS
    columns = {name: k for k, name in enumerate(names)} if tum else table.index(names)
    values, lines = table.read(columns)
    if not len(values):
        raise InputError(path, "has a header but no rows")
    if euler:
        if np.abs(values[:, 5]).max() > 2 * np.pi:
            raise InputError(path, "pitch looks like degrees; head the angles like 'pitch [deg]'")
        turns = np.roll([euler2quat(*angles) for angles in values[:, 4:]], -1, axis=1)
        values = np.column_stack([values[:, :4], turns])
    length = np.linalg.norm(values[:, 4:], axis=1)
    if (wrong := np.abs(length - 1) > orientation.LENGTH_TOLERANCE).any():
        first = int(np.argmax(wrong))
        cause = f"the orientation is not a rotation: its quaternion is {length[first]:.3g} long"
        raise InputError(path, f"{cause}, not 1", int(lines[first]))
    stamps = _stamps(path, values, lines, table.unit(columns["t"]))
    rows = np.column_stack([stamps.t, values[stamps.kept, 1:4], unit(values[stamps.kept, 4:])])
    rows, lines = in_time_order(path, rows, lines[stamps.kept])
    _check_units(path, rows[:, :4] * (1, 1, 1, 0), lines)
    return FullTrajectory(rows[:, 0], rows[:, 1:])


def checked_path(path: Path, rows: Array, lines: Array, *, odometry: bool) -> Trajectory:
    """The path in rows of t, x, y and yaw, which came from these lines of a file."""
    refuse_two_runs(path, rows[:, 0], lines)
    if odometry:
        sources = TwoSources()
        for row, line in zip(rows, lines, strict=True):
            if sources.push(Odometry(row[0], row[1:])):
                raise InputError(path, _TWO_SOURCES, int(line))
    rows, lines = in_time_order(path, rows, lines)
    _check_units(path, rows, lines)
    return _joined(path, rows) if odometry else Trajectory(rows[:, 0], rows[:, 1:])


def _columns(table: Table) -> dict[str, int]:
    """Where t, x and y are, and then the yaw or the quaternion's x, y, z and w."""
    names = set(table.names)
    if not names and table.width == len(_TUM) + 1:
        return _TUM
    if "yaw" not in names:
        for spelt in (_QUATERNION, ("qx", "qy", "qz", "w"), ("q1", "q2", "q3", "q0")):
            if {*spelt[2:]} <= names:
                # A planar logger may leave out the two that are always zero.
                return table.index([*_PLACE, *(spelt if spelt[0] in names else spelt[2:])])
    return table.index((*_PLACE, "yaw"))


def _with_yaw(path: Path, values: Array, lines: Array, headed: bool) -> tuple[Array, Array]:
    """Rows of t, x, y and yaw, from rows that end in a quaternion."""
    q = np.zeros((len(values), 4))
    q[:, 7 - values.shape[1] :] = values[:, 3:]
    length = np.linalg.norm(q, axis=1)
    given = length > orientation.UNSET
    if 1 - given.mean() > _MAX_UNSET:
        raise InputError(path, orientation.NOT_SET, int(lines[np.argmin(given)]))
    usual = float(np.median(length[given]))
    good = np.abs(length / usual - 1) <= orientation.LENGTH_TOLERANCE
    if (given & ~good).mean() > 0.02:
        worst = int(np.argmax(np.abs(length - 1) * given))
        raise InputError(path, orientation.not_a_rotation(length[worst]), int(lines[worst]))
    if not good.all():
        cause = f"left out {np.count_nonzero(~good)} row(s) whose orientation is unset or garbled"
        logger.warning("%s, line %d: %s", path, lines[np.argmin(good)], cause)
    if abs(usual - 1) > orientation.LENGTH_TOLERANCE:
        logger.warning("%s: has quaternions %.4g long, not 1; normalised them", path, usual)
    q = q[good] / length[good, None]
    tilts = [np.hypot(q[:, k], q[:, k + 1]).mean() for k in (0, 1)]  # with w last, and first
    if not headed and tilts[1] < 0.1 and tilts[0] > 0.3:
        logger.warning("%s: the robot is level only if w comes first, so read qw,qx,qy,qz", path)
        q = np.roll(q, -1, axis=1)
    yaw = np.arctan2(*orientation.yaw_of(*q.T))
    return np.column_stack([values[good, :3], yaw]), lines[good]


def _joined(path: Path, rows: Array) -> Trajectory:
    stitch, joined = Stitcher(), []
    for row in rows:
        joined += stitch.push(Odometry(row[0], row[1:]))
        if stitch.flickering:
            raise InputError(path, _TWO_SOURCES)
    joined += stitch.flush()
    for repair in stitch.repairs():
        logger.warning("%s: %s", path, repair)
    return Trajectory(np.array([o.t for o in joined]), np.array([o.pose for o in joined]))


def _check_units(path: Path, rows: Array, lines: Array) -> None:
    dt, turn = np.diff(rows[:, 0]), np.abs(np.diff(rows[:, 3]))
    distance = np.linalg.norm(np.diff(rows[:, 1:3], axis=0), axis=1)
    speed = (distance / dt)[distance > 0]
    if len(speed) > 10 and np.quantile(speed, 0.9) > MAX_SPEED:
        raise InputError(
            path,
            f"the robot would move at {np.quantile(speed, 0.9):.0f} m/s, so x and y look like "
            "millimetres; give metres, or head the columns 'x [mm]' and 'y [mm]'",
            int(lines[1 + np.argmax(distance / dt > MAX_SPEED)]),
        )
    leaps = (distance > MAX_JUMP) & (np.linalg.norm(rows[1:, 1:3], axis=1) > 1)
    if leaps.any():
        jump = int(np.argmax(leaps))
        raise InputError(path, f"the pose jumps by {distance[jump]:.0f} m", int(lines[jump + 1]))
    turn, dt = turn[turn > 0], dt[turn > 0]
    wild = (np.abs(wrap(turn)) > 2) | (np.abs(wrap(turn)) / dt > 12)
    if np.abs(rows[:, 3]).max() > 7 and len(turn) and (wild.mean() > 0.1 or turn.max() > 300):
        raise InputError(
            path,
            "yaw looks like degrees; give radians, or head the column 'yaw [deg]'",
            int(lines[np.argmax(np.abs(rows[:, 3]) > 7)]),
        )


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """One line a pose: t, x, y, z and a quaternion with w last."""
    if is_full(trajectory.poses):
        rows = np.column_stack([trajectory.t, trajectory.poses]).tolist()
        form = " ".join(["%.6f"] * 4 + ["%.9f"] * 4) + "\n"
        write_text(path, "".join(form % tuple(row) for row in rows))
        return
    lines = (
        f"{t:.6f} {x:.6f} {y:.6f} 0 0 0 {np.sin(yaw / 2):.9f} {np.cos(yaw / 2):.9f}\n"
        for t, (x, y, yaw) in zip(trajectory.t, trajectory.poses, strict=True)
    )
    write_text(path, "".join(lines))
