"""Opens or creates a log of whichever kind."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from whisker_slam.core.errors import InputError, WhiskerSlamError, suggest
from whisker_slam.core.robot import RobotModel
from whisker_slam.io.bags.bag import storage_files
from whisker_slam.io.csv_log import FILES, CsvLog
from whisker_slam.io.csv_writer import create_csv_log
from whisker_slam.io.lab_log import LabLog
from whisker_slam.io.log import Log, LogWriter

FORMATS = ("mcap", "csv")
"""What `create_log` can write. The first is the default."""


def open_log(path: Path, topics: Sequence[str] = (), columns: Sequence[str] = ()) -> Log:
    """The log at `path`. `topics` says which to use where a bag offers a choice.

    `columns` says what a lone CSV file's columns hold: each is a YAML file, or `NAME=COLUMN`.
    """
    if not path.exists():
        raise InputError(path, "does not exist")
    if path.name.lower() in FILES and not columns and not path.is_dir():
        raise InputError(path, "is not a log; give the folder that holds odometry.csv")
    if not path.is_dir() and (columns or path.suffix.lower() in (".csv", ".tsv", ".txt")):
        return LabLog(path, columns)
    if columns:
        raise InputError(path, "is a folder; --columns is for a log that is one CSV file")
    if path.is_dir() and not _is_bag(path):
        if topics:
            raise InputError(path, "is not a bag, so it has no topics to choose from")
        return CsvLog(path)
    from whisker_slam.io.bags.log import BagLog

    return BagLog(path, topics)


def _is_bag(folder: Path) -> bool:
    names = {file.name.lower() for file in folder.iterdir()}
    return "odometry.csv" not in names and ("metadata.yaml" in names or any(storage_files(folder)))


def create_log(
    path: Path, robot: RobotModel, format: str, raw: bool, full_poses: bool = False
) -> AbstractContextManager[LogWriter]:
    """A log that appears at `path` when the block succeeds.

    With `raw` it holds samples. Otherwise it holds contacts, and a bag holds the samples too.
    """
    if format not in FORMATS:
        raise WhiskerSlamError(f"unknown log format '{format}'; {suggest(format, FORMATS)}")
    if format == "csv":
        return create_csv_log(path, robot, raw, full_poses)
    from whisker_slam.io.bags.writer import create_bag

    return create_bag(path, robot, raw)
