"""Reads a log that is a folder of CSV files."""

import heapq
import logging
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from whisker_slam.core.errors import InputError
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import (
    CONTACT,
    OPTIONAL_CONTACT_FIELDS,
    SPATIAL_CONTACT,
    SPATIAL_FIELDS,
    Joints,
    Odometry,
    Picture,
    Reading,
    SampleBlock,
    Whisk,
    blank_contacts,
    ends,
)
from whisker_slam.core.rigid import trajectory
from whisker_slam.core.robot import RobotModel
from whisker_slam.io import clocks, offsets
from whisker_slam.io.documents import read_yaml
from whisker_slam.io.joint_table import read_joints
from whisker_slam.io.log import Log
from whisker_slam.io.paths import read_full_path, read_path, read_wrapping_path
from whisker_slam.io.pictures import list_pictures, read_pictures
from whisker_slam.io.sample_table import channel_names, columns_of, read_samples
from whisker_slam.io.table import Table

logger = logging.getLogger(__name__)

CONTACT_COLUMNS = ("t", "whisker", "base_x", "base_y", "end_x", "end_y", "hit")
FILES = ("odometry.csv", "contacts.csv", "whiskers.csv", "joints.csv", "truth.csv", "log.yaml")
MAX_REACH = 25.0  # m, for the median row; no single row may pass four times this
_OFFSET_KEY = "odometry_ahead"


def sample_columns(robot: RobotModel, channels: int = 2) -> list[str]:
    """The headings of `whiskers.csv` after `t`."""
    return [
        f"{whisker.name}_{channel}"
        for whisker in robot.whiskers
        for channel in (*channel_names(channels), *["angle"] * bool(whisker.joint))
    ]


def merged_readings(path: Trajectory, *others: Iterator[Reading]) -> Iterator[Reading]:
    """Odometry and the other streams, in step."""
    odometry = (Odometry(float(t), pose) for t, pose in zip(path.t, path.poses, strict=True))
    return heapq.merge(
        odometry, *others, key=lambda r: r.t[-1] if isinstance(r, SampleBlock) else r.t
    )


class CsvLog(Log):
    """A folder with `odometry.csv`, and `contacts.csv` or `whiskers.csv`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = {f.name.lower(): f for f in sorted(path.iterdir()) if f.name.lower() in FILES}
        self.has_contacts = "contacts.csv" in self._files
        self.has_samples = "whiskers.csv" in self._files
        notes = read_yaml(self._files["log.yaml"]) if "log.yaml" in self._files else {}
        self.robot = str(notes.get("robot") or "") or None
        self._stated_offset = notes.get(_OFFSET_KEY)
        if not isinstance(self._stated_offset, int | float | None):
            raise InputError(self._files["log.yaml"], f"{_OFFSET_KEY} must be a number of seconds")

    def _file(self, name: str, reason: str = "") -> Path:
        if name not in self._files:
            raise InputError(self.path, f"has no {name}{reason}")
        return self._files[name]

    @cached_property
    def _reckoned(self) -> tuple[Trajectory, float]:
        """Odometry on its own clock, and that clock's range if it wraps."""
        file = self._file("odometry.csv", ", which mapping needs (columns t,x,y,yaw)")
        if self.full_poses:
            return read_full_path(file), 0.0
        return read_wrapping_path(file, odometry=True)

    @cached_property
    def _offset(self) -> float:
        """Seconds by which odometry's clock is ahead of the whiskers'."""
        if self._stated_offset is not None:
            return float(self._stated_offset)
        path, wrap = self._reckoned
        if self.has_contacts:
            t, contacts = self._contacts
            hit = contacts["hit"] > 0
        elif self.has_samples:
            t = np.sort(self._sample_clock[1].t)
            wrap = wrap or self._sample_clock[1].wrap
        else:
            return 0.0
        if not len(t):
            return 0.0
        if wrap and abs(turns := round((path.t[0] - t[0]) / wrap)) == 1:
            return turns * wrap  # One file began before the counter wrapped, and one after.
        if path.t[0] > t[-1] or path.t[-1] < t[0]:
            return 0.0
        found, why = offsets.offset_by_span(path.t, np.unique(t)), "it starts and ends that late"
        if self.has_contacts and not self.full_poses:
            fitted = offsets.offset_by_geometry(path, t[hit], ends(contacts[hit]), t[0])
            if fitted and abs(fitted - found) > 0.2:
                found, why = fitted, "only then do the contacts fit its motion"
        if found:
            logger.warning(
                "%s: its clock is offset by %+.2f s from the whiskers' (%s); corrected it. To "
                "overrule this, put '%s: 0' in log.yaml",
                *(self._files["odometry.csv"], found, why, _OFFSET_KEY),
            )
        elif self.has_samples and not self.has_contacts:
            early, late = sorted((path.t[0] - t[0], path.t[-1] - t[-1]))
            if early > 1 or late < -1:
                logger.warning(
                    "%s: starts %+.1f s and ends %+.1f s from whiskers.csv. If its clock is "
                    "offset, put '%s: SECONDS' in log.yaml",
                    *(self._files["odometry.csv"], path.t[0] - t[0], path.t[-1] - t[-1]),
                    _OFFSET_KEY,
                )
        return found

    @cached_property
    def _odometry(self) -> Trajectory:
        return self._shifted(self._reckoned[0])

    def _shifted(self, path: Trajectory) -> Trajectory:
        if not self._offset:
            return path
        return trajectory(clocks.to_microsecond(path.t - self._offset), path.poses)

    def odometry(self) -> Trajectory:
        return self._odometry

    def truth(self) -> Trajectory | None:
        if "truth.csv" not in self._files:
            return None
        truth = (read_full_path if self.full_poses else read_path)(self._files["truth.csv"])
        if "odometry.csv" in self._files and self._offset and self._keeps_odometrys_clock(truth.t):
            return self._shifted(truth)
        return truth

    def _keeps_odometrys_clock(self, t: Array) -> bool:
        late = (t[[0, -1]] - self._reckoned[0].t[[0, -1]]).mean()
        return bool(abs(late) < abs(late + self._offset))

    def _unit(self, raw: Array, _: Array) -> float:
        """The unit of stamps that state none."""
        if "odometry.csv" not in self._files:
            return clocks.unit_by_rate(raw)
        t = self._reckoned[0].t
        return clocks.unit_by_span(raw, (t[0], t[-1]))

    @cached_property
    def _sample_clock(self) -> tuple[Table, clocks.Stamps, Array]:
        """`whiskers.csv`, its stamps, and their lines."""
        table = Table(self._file("whiskers.csv"), capture=True)
        column = table.index(["t"]) if "t" in table.names else {"t": 0}
        raw, lines = table.read(column)
        unit = table.unit(column["t"])
        if unit is None and len(raw) > 1 and "odometry.csv" in self._files:
            _refuse_row_count(table.path, raw[:, 0], np.ptp(self._reckoned[0].t))
        stamps = clocks.mend_stamps(table.path, raw[:, 0], lines, unit, self._unit)
        clocks.refuse_two_runs(table.path, stamps.t, lines[stamps.kept])
        return table, stamps, lines[stamps.kept]

    @cached_property
    def _contacts(self) -> tuple[Array, Array]:
        """Each row's time, and the rows, in an order that does not depend on the file's."""
        table = Table(self._file("contacts.csv"))
        heights = ["base_z", "end_z"] * self.full_poses
        optional = OPTIONAL_CONTACT_FIELDS + SPATIAL_FIELDS * self.full_poses
        extra = [name for name in optional if name in table.names and name not in heights]
        columns = table.index([*CONTACT_COLUMNS, *heights, *extra])
        rows, lines = table.read(columns, extra)
        _check_contacts(table.path, rows, lines)
        unit = table.unit(columns["t"])
        stamps = clocks.mend_stamps(table.path, rows[:, 0], lines, unit, self._unit, ordered=False)
        rows[:, 0] = stamps.t
        rows = rows[np.lexsort(rows[:, len(CONTACT_COLUMNS) - 1 :: -1].T)]
        fresh = np.ones(len(rows), bool)
        fresh[1:] = np.diff(rows[:, : len(CONTACT_COLUMNS)], axis=0).any(axis=1)
        rows = rows[fresh]
        contacts = blank_contacts(len(rows), SPATIAL_CONTACT if self.full_poses else CONTACT)
        for k, name in enumerate(columns):
            if name != "t":
                contacts[name] = rows[:, k]
        return rows[:, 0], contacts

    def whisks(self) -> Iterator[Whisk]:
        stamps, contacts = self._contacts
        if not len(stamps):
            return
        times, starts = np.unique(stamps, return_index=True)
        covered = self._covered(times, "contacts.csv")
        if not covered.all():
            logger.warning(
                "%s: left out %d whisks from before or after the odometry",
                self._file("contacts.csv"),
                np.count_nonzero(~covered),
            )
        # Counting from the start keeps the result the same whatever the clock's epoch.
        start, odometry = self._odometry.t[0], self._odometry
        poses = trajectory(np.round(odometry.t - start, 6), odometry.poses).at(
            np.round(times - start, 6)
        )
        for k, rows in enumerate(np.split(contacts, starts[1:])):
            if covered[k]:
                yield Whisk(float(times[k]), poses[k], rows)

    def pictures(self) -> Iterator[Picture]:
        files = list_pictures(self.path)
        if files:
            self._covered(np.array([t for t, _, _ in files]), "images")
        return read_pictures(files)

    def _covered(self, times: Array, name: str) -> Array:
        """Mask of the times that odometry spans, give or take one of its steps."""
        t = self._odometry.t
        slack = 1.01 * np.median(np.diff(t)) if len(t) > 1 else 0.0
        covered = (times >= t[0] - slack) & (times <= t[-1] + slack)
        if not covered.any():
            raise InputError(
                self._files.get(name, self.path / name),
                f"its stamps ({times[0]:.3f} to {times[-1]:.3f} s) never overlap those of "
                f"odometry.csv ({t[0]:.3f} to {t[-1]:.3f} s); use one clock for both or, if they "
                f"began together, put '{_OFFSET_KEY}: {t[0] - times[0]:.3f}' in log.yaml",
            )
        return covered

    def readings(self, robot: RobotModel) -> Iterator[Reading]:
        path, (table, stamps, lines) = self._odometry, self._sample_clock
        whiskers = columns_of(table, robot)
        if len(stamps.t):
            self._covered(np.linspace(stamps.t.min(), stamps.t.max(), 1000), "whiskers.csv")
        streams: list[Iterator[Reading]] = [read_samples(table, whiskers, stamps.t, lines)]
        if robot.neck:
            streams.append(self._joints(robot))
        return merged_readings(path, *streams)

    def _joints(self, robot: RobotModel) -> Iterator[Joints]:
        file = self._file("joints.csv", f", which must give {robot.name}'s neck angles")
        t, angles = read_joints(file, [joint.name for joint in robot.neck], self._unit)
        ahead = offsets.offset_by_span(t, self._odometry.t)
        if self._offset and self._keeps_odometrys_clock(t):
            t = t - self._offset
        elif ahead and self._stated_offset is None:
            logger.warning("%s: its clock is offset by %+.2f s; corrected it", file, ahead)
            t = t - ahead
        self._covered(t, "joints.csv")
        return (Joints(float(moment), row) for moment, row in zip(t, angles, strict=True))

    def describe(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"format": "csv", "files": sorted(self._files), "robot": self.robot}
        missing: list[str] = []
        parts: list[Callable[[], dict[str, Any]]] = [self._describe_odometry, self._describe_touch]
        parts.append(lambda: {"pictures": len(list_pictures(self.path))})
        for part in parts:
            try:
                facts |= part()
            except InputError as error:
                missing += [] if str(error) in missing else [str(error)]
        return facts | {"missing": missing}

    def _describe_odometry(self) -> dict[str, Any]:
        path = self._odometry
        duration = float(path.t[-1] - path.t[0])
        return {"odometry_poses": len(path), "duration_s": duration, "distance_m": path.length()}

    def _describe_touch(self) -> dict[str, Any]:
        if self.has_samples and not self.has_contacts:
            table, clock, _ = self._sample_clock
            if len(clock.t) and "odometry.csv" in self._files:
                self._covered(np.sort(clock.t), "whiskers.csv")
            return {"samples": len(clock.t), "channels": table.width - 1}
        if not self.has_contacts and list_pictures(self.path):
            return {}
        self._file("contacts.csv", " or whiskers.csv")
        stamps, contacts = self._contacts
        if len(stamps) and "odometry.csv" in self._files:
            self._covered(stamps, "contacts.csv")
        return {
            "whisks": len(np.unique(stamps)),
            "whiskers": len(np.unique(contacts["whisker"])),
            "contacts": int(contacts["hit"].sum()),
        }


def _check_contacts(path: Path, rows: Array, lines: Array) -> None:
    if not len(rows):
        return
    reach = np.linalg.norm(rows[:, 4:6] - rows[:, 2:4], axis=1)
    if np.median(reach) > MAX_REACH:
        cause = (
            f"whiskers would be {np.median(reach):.0f} m long, so the lengths look like "
            "millimetres; give metres, or head the columns like 'end_x [mm]'"
        )
        raise InputError(path, cause, int(lines[np.argmax(reach > MAX_REACH)]))
    faults = (
        (np.abs(rows[:, 2:6]).max(axis=1) > 4 * MAX_REACH, "a point is over 100 m from the robot"),
        (~np.isin(rows[:, 6], (0, 1)), "hit must be 0 or 1"),
        ((rows[:, 1] % 1 != 0) | (np.abs(rows[:, 1]) >= 2**31), "whisker must be a whole number"),
    )
    for mask, cause in faults:
        if mask.any():
            raise InputError(path, cause, int(lines[np.argmax(mask)]))


def _refuse_row_count(path: Path, raw: Array, duration: float) -> None:
    """Stamps that rise by one are milliseconds at 1 kHz only if the duration bears that out."""
    if clocks.usual_step(raw) == 1 and not 0.8 < len(raw) / 1000 / max(duration, 1e-3) < 1.25:
        raise InputError(
            path,
            f"t rises by 1 a row, so it looks like a row count ({len(raw):,} rows in odometry's "
            f"{duration:.0f} s); give seconds, or head it with its unit, as 't [ms]'",
        )
