"""Writes a log as a folder of CSV files."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np
import yaml

from whisker_slam.core.errors import InputError
from whisker_slam.core.poses import Array
from whisker_slam.core.records import (
    OPTIONAL_CONTACT_FIELDS,
    SPATIAL_FIELDS,
    Joints,
    Odometry,
    Picture,
    Reading,
    SampleBlock,
    Whisk,
)
from whisker_slam.core.robot import RobotModel
from whisker_slam.io.csv_log import CONTACT_COLUMNS, FILES, sample_columns
from whisker_slam.io.files import as_text, atomic_folder
from whisker_slam.io.log import LogWriter
from whisker_slam.io.paths import FULL_COLUMNS
from whisker_slam.io.pictures import FOLDER, write_picture

_POSE = ("t", "x", "y", "yaw")


def _line(t: float, values: Sequence[float] | Array) -> str:
    cells = ("" if value != value else f"{value:.6f}" for value in values)
    return f"{t:.6f},{','.join(cells)}\n"


class _CsvWriter:
    def __init__(
        self, folder: Path, stack: ExitStack, robot: RobotModel, raw: bool, full_poses: bool
    ) -> None:
        def start(name: str, headings: Sequence[str]) -> TextIO:
            file = stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
            csv.writer(file, lineterminator="\n").writerow(map(as_text, headings))
            return file

        self._folder = folder
        pose = FULL_COLUMNS if full_poses else _POSE
        self._odometry, self._truth = start("odometry.csv", pose), start("truth.csv", pose)
        self._robot, self._start, self._raw = robot, start, raw
        self._samples: TextIO | None = None  # Its header waits for the number of channels.
        joints = ["t", *(joint.name for joint in robot.neck)]
        self._joints = start("joints.csv", joints) if raw and robot.neck else None
        self._columns = (*CONTACT_COLUMNS, *OPTIONAL_CONTACT_FIELDS, *SPATIAL_FIELDS * full_poses)
        self._contacts = None if raw else start("contacts.csv", self._columns)

    def write(self, record: Reading | Whisk | Picture) -> None:
        if isinstance(record, Picture):
            write_picture(self._folder, record)
        elif isinstance(record, Odometry):
            self._odometry.write(_line(record.t, record.pose.tolist()))
        elif isinstance(record, Joints) and self._joints:
            self._joints.write(_line(record.t, record.positions))
        elif isinstance(record, SampleBlock) and self._raw:
            count = record.deflection.shape[2]
            if self._samples is None:
                self._samples = self._start(
                    "whiskers.csv", ["t", *sample_columns(self._robot, count)]
                )
            kept = np.ones((len(self._robot.whiskers), count + 1), bool)
            kept[:, -1] = self._robot.moving
            channels = np.dstack([record.deflection, record.angle]).reshape(len(record.t), -1)
            rows = np.column_stack([record.t, channels[:, kept.ravel()]])
            np.savetxt(self._samples, rows, ["%.6f"] + ["%.8g"] * (rows.shape[1] - 1), ",")
        elif isinstance(record, Whisk) and self._contacts:
            for whisker, *values in record.contacts[list(self._columns[1:])].tolist():
                cells = ("" if v != v else f"{round(v, 5):g}" for v in values)
                self._contacts.write(f"{record.t:.6f},{whisker},{','.join(cells)}\n")

    def write_truth(self, t: float, pose: Array) -> None:
        self._truth.write(_line(t, pose.tolist()))


def _holds_a_recording(path: Path) -> bool:
    return (path / "odometry.csv").exists() or (path / FOLDER).exists()


@contextmanager
def create_csv_log(
    path: Path, robot: RobotModel, raw: bool, full_poses: bool = False
) -> Iterator[LogWriter]:
    """A CSV log of raw samples, or else of contacts. It replaces only a log that we wrote."""
    if _holds_a_recording(path) and not (path / "log.yaml").exists():
        raise InputError(path, "already holds a recording; choose another folder")
    with atomic_folder(path, stale=(*FILES, FOLDER)) as folder, ExitStack() as stack:
        (folder / "log.yaml").write_text(yaml.safe_dump({"robot": robot.name}), encoding="utf-8")
        yield _CsvWriter(folder, stack, robot, raw, full_poses)
