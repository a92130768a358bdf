"""Saves that never overwrite one another, so that a crash cannot spoil an earlier one."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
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
    """Write a run folder inside `folder`.

    Its link is `latest` only for a run that made a map, since that is what `map` is set to.
    """
    with new_run(folder, "latest_localization" if localizing else "latest") as (scratch, run):
        mapper.save(scratch)
        if mapper.estimates:  # `report` adds the other figures, but cannot judge without a mapper.
            (scratch / "metrics.json").write_text(json.dumps(judge(mapper).figures()) + "\n")
    return run


@contextmanager
def new_run(folder: Path, link_name: str) -> Iterator[tuple[Path, Path]]:
    """A folder to write into, and the one named by the time that it becomes, with a link to it."""
    run = folder / datetime.now().strftime("%Y-%m-%d_%H-%M-%S.%f")
    with atomic_folder(run) as scratch:
        yield scratch, run
        for path in (*scratch.iterdir(), scratch):
            _sync(path)
    with atomic_file(folder / link_name) as link:
        link.symlink_to(run.name)
    _sync(folder)


def _sync(path: Path) -> None:
    """Robots are often switched off just after a save."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
