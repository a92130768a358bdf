"""Saves that never overwrite one another, so that a crash cannot spoil an earlier one."""

import json
import os
from datetime import datetime
from pathlib import Path

from whisker_slam.io.files import atomic_file, atomic_folder
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.verdict import judge


def save_folder(named: str) -> Path:
    """The folder named, or else `whisker_slam` in ROS's home."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    return (Path(named) if named else home / "whisker_slam").expanduser().absolute()


def save(mapper: Mapper, folder: Path, localizing: bool) -> Path:
    """Write a run folder, named by the time, inside `folder`, and point a link at it.

    The link is `latest` only for a run that made a map, since that is what `map` is set to.
    """
    run = folder / datetime.now().strftime("%Y-%m-%d_%H-%M-%S.%f")
    with atomic_folder(run) as scratch:
        mapper.save(scratch)
        if mapper.estimates:  # `report` adds the other figures, but cannot judge without a mapper.
            (scratch / "metrics.json").write_text(json.dumps(judge(mapper).figures()) + "\n")
        for path in (*scratch.iterdir(), scratch):
            _sync(path)
    with atomic_file(folder / ("latest_localization" if localizing else "latest")) as link:
        link.symlink_to(run.name)
    _sync(folder)
    return run


def _sync(path: Path) -> None:
    """Robots are often switched off just after a save."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
