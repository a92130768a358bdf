"""An estimator with what every use of one needs: corrected odometry, saving and loading."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.poses import Array, Trajectory, between, compose, inverse
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.core.rigid import is_full
from whisker_slam.io.archive import read_archive, write_archive
from whisker_slam.io.files import write_text
from whisker_slam.io.maps import read_map, write_map
from whisker_slam.io.paths import write_tum
from whisker_slam.pipeline import history
from whisker_slam.pipeline.config import to_yaml
from whisker_slam.pipeline.history import History, kept_lines
from whisker_slam.pipeline.senses import suited_to
from whisker_slam.pipeline.settings import Method, OdometryCorrection, Settings
from whisker_slam.pipeline.stages import build_estimator
from whisker_slam.sensing.angle import add_geometric_normals

_FORMAT, _VERSION = "whisker_slam state", 1
_MAX_OUTSIDE = 5.0  # m from a map's edge, beyond which a stated pose must be a mistake
START_COVARIANCE = np.diag(np.square([0.03, 0.03, 0.05]))  # of a pose that a user states


def parse_start(text: str, source: str) -> Array:
    """The (3,) pose in an `X,Y,YAW` text. `source` names it in a message."""
    try:
        pose = np.array(text.replace(",", " ").split(), float)
    except ValueError:
        pose = np.empty(0)
    if pose.shape != (3,) or not np.isfinite(pose).all():
        raise InputError(source, f"'{text}' is not X,Y,YAW, 'anywhere' or 'odometry'")
    return pose


def _saved_file(saved: Path) -> Path:
    """The file that holds the map, in a run folder or as named."""
    if not saved.exists():
        raise InputError(saved, "does not exist")
    if not saved.is_dir():
        return saved
    for name in ("state.npz", "map.yaml"):
        if (saved / name).exists():
            return saved / name
    hint = f"; did you mean {saved / 'latest'}?" if (saved / "latest").exists() else ""
    raise InputError(saved, f"is not a run folder: it has no state.npz or map.yaml{hint}")


class Mapper:
    """Takes whisks one at a time, offline or live.

    With `saved` (a run folder, its `state.npz`, or a Nav2 map's YAML file) it starts from that map,
    and extends it if `mapping` is true. A saved state brings its own method.
    """

    def __init__(self, settings: Settings, saved: Path | None = None, mapping: bool = True) -> None:
        self.estimates: list[Estimate] = []
        self.hits = self.oriented_hits = 0
        self._odometry: list[Array] = []
        self._lines: list[Array] = []
        self._corrected = np.zeros(3)
        self._placing: tuple[Array, Array] | None = None
        saved = saved and _saved_file(saved)
        if saved is None:
            self.settings, self.estimator = settings, build_estimator(settings)
        elif saved.suffix.lower() == ".npz":
            self._load_state(settings, saved, mapping)
        else:
            self._load_image(settings, saved, mapping)
        self._loaded = saved is not None
        self.localizing = self._loaded and not mapping

    def _load_state(self, settings: Settings, path: Path, mapping: bool) -> None:
        state = read_archive(path, _FORMAT, _VERSION)
        method = str(state.pop("method", ""))
        if method not in get_args(Method):
            raise InputError(path, f"was saved by an unknown method, '{method[:40]}'")
        ratslam = suited_to(settings.ratslam, state)
        self.settings = settings.model_copy(update={"method": method, "ratslam": ratslam})
        self.estimator = build_estimator(self.settings)
        try:
            self.estimator.restore(state, mapping=mapping)
        except WhiskerSlamError as error:
            raise InputError(path, str(error)) from None

    def _load_image(self, settings: Settings, path: Path, mapping: bool) -> None:
        if mapping:
            raise InputError(path, "an image map cannot be extended; give a run's state.npz")
        if path.suffix.lower() in (".pgm", ".png"):
            path = path.with_suffix(".yaml")
        grid = read_map(path)
        if not grid.occupied.any():
            raise InputError(path, "has no occupied cell, so there is nothing to localise by")
        method = "graph" if settings.method == "graph" else "blob"  # the two that can use one
        self.settings = settings.model_copy(update={"method": method})
        self.estimator = build_estimator(self.settings)
        self.estimator.use_map(grid)

    def check_near(self, pose: Array, drawn: bool = False) -> None:
        """Refuse a pose far outside a saved map, or with `drawn` outside this run's too."""
        if not (self._loaded or drawn) or not (grid := self.estimator.grid()).occupied.any():
            return
        known = np.argwhere(grid.occupied | grid.free)[:, ::-1] * grid.resolution + grid.origin
        distance = math.dist(pose[:2], np.clip(pose[:2], known.min(axis=0), known.max(axis=0)))
        if distance > _MAX_OUTSIDE:
            raise WhiskerSlamError(
                f"the pose x={pose[0]:g}, y={pose[1]:g} is {distance:.0f} m from the "
                f"{'saved ' * self._loaded}map; give it in the map's frame, in metres, or start "
                "'anywhere'"
            )

    def place(self, odometry: Array, pose: Array, covariance: Array) -> None:
        """Say that the body was at `pose` in the map when odometry read `odometry`."""
        self.check_near(pose)
        self._placing = compose(pose, inverse(odometry)), covariance

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk, which must be later than the last."""
        if is_full(whisk.odometry):
            raise WhiskerSlamError(
                "these whisks have full poses, so they need the method object-map"
            )
        if self.estimates and not whisk.t > self.estimates[-1].t:
            raise WhiskerSlamError(f"the whisk at {whisk.t:.6f} s is no later than the one before")
        if self._placing is not None:
            self.estimator.set_pose(compose(self._placing[0], whisk.odometry), self._placing[1])
            self._placing = None
        contacts = whisk.contacts
        if self.settings.method == "geometric":
            contacts = contacts.copy()
            contacts["normal"] = contacts["normal_sigma"] = math.nan
            add_geometric_normals(contacts)
        self._corrected = self._correct(whisk.odometry)
        estimate = self.estimator.step(replace(whisk, odometry=self._corrected, contacts=contacts))
        self._odometry.append(whisk.odometry)
        self._lines.append(kept_lines(contacts))
        self.estimates.append(estimate)
        hit = contacts["hit"] > 0
        self.hits += int(hit.sum())
        self.oriented_hits += int(np.isfinite(contacts["normal"][hit]).sum())
        return estimate

    def _correct(self, odometry: Array) -> Array:
        fit = self.settings.odometry
        if not self._odometry or fit == _UNCORRECTED:
            return odometry
        step = between(self._odometry[-1], odometry)
        corrected = step * (fit.forward_gain, fit.sideways_gain, fit.turn_gain)
        corrected[2] += fit.pull * step[0]
        return compose(self._corrected, corrected)

    def online_path(self) -> Trajectory:
        """What was believed at each whisk."""
        return self._path([estimate.pose for estimate in self.estimates])

    def odometry_path(self) -> Trajectory:
        """Where odometry, uncorrected, was at each whisk."""
        return self._path(self._odometry)

    def history(self) -> History:
        """What a report needs beside the paths and the map."""
        odometry = self.odometry_path().poses
        return History.of(self.estimates, odometry, self._lines, self.estimator.summary())

    def _path(self, poses: list[Array]) -> Trajectory:
        return Trajectory(np.array([e.t for e in self.estimates]), np.array(poses).reshape(-1, 3))

    def save(self, folder: Path) -> None:
        """Write the paths, the map, the settings and the state. Each is replaced atomically."""
        state = {"method": np.array(self.settings.method), **self.estimator.state()}
        write_archive(folder / "state.npz", _FORMAT, _VERSION, state)
        write_map(folder / "map.yaml", self.estimator.grid())
        write_tum(folder / "trajectory.tum", self.estimator.path())
        write_tum(folder / "trajectory_online.tum", self.online_path())
        self.history().write(folder / history.FILE)
        write_text(folder / "config.yaml", to_yaml(self.settings))
        for name, content in self.estimator.documents().items():
            write_text(folder / name, json.dumps(content, indent=2) + "\n")


_UNCORRECTED = OdometryCorrection()
