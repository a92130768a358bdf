"""The methods blob, geometric and template: a live filter, and further passes at the end."""

import math
from collections.abc import Mapping

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.grid.filter import GridFilter
from whisker_slam.slam.grid.known_map import KnownMap
from whisker_slam.slam.grid.passes import likeliest_mapping, smoothed_path
from whisker_slam.slam.grid.settings import GridSettings
from whisker_slam.slam.grid.tracker import Tracker

_ONE_PLACE = 8.0  # contact sigmas of spread under which a search's particles are one Gaussian


class GridSlam(Estimator):
    """With `edges`, a contact that has a normal is mapped as an oriented edge as well as a blob.

    In an image map the particles only search, and a `Tracker` follows the pose once it is known.
    """

    def __init__(
        self, settings: GridSettings, seed: int, body_radius: float = 0.0, edges: bool = False
    ) -> None:
        self._settings, self._seed = settings, seed
        self._body_radius, self._edges = body_radius, edges
        self._filter = self._new_filter()
        self._tracker: Tracker | None = None
        self._tracking = False  # whether the tracker takes the whisks, in place of the particles
        self._times: list[float] = []
        self._online: list[Array] = []
        self._filtered: list[int] = []  # the whisks that the particles took
        self._whisks: list[Whisk] | None = []  # for `finish`; None if the run cannot be repeated
        self._finished = 0
        self._smoothed = np.empty((0, 3))

    def _new_filter(self, known: KnownMap | None = None) -> GridFilter:
        return GridFilter(self._settings, self._seed, self._body_radius, self._edges, known)

    def use_map(self, grid: OccupancyGrid) -> None:
        settings = self._settings
        known = KnownMap(grid, settings.known_map_sigma, plain=settings.rules == "papers")
        self._filter = self._new_filter(known)
        if settings.tracker == "gaussian_sum" and not settings.noise.glitch:
            self._tracker = Tracker(settings, known, self._body_radius)

    def step(self, whisk: Whisk) -> Estimate:
        if self._tracker and not self._times and self._filter.start is None:
            self.set_pose(whisk.odometry)
        if self._tracker and self._tracking:
            estimate = self._tracker.step(whisk)
        else:
            estimate = self._filter.step(whisk)
            self._filtered.append(len(self._times))
            self._hand_over(estimate, whisk)
        self._times.append(whisk.t)
        self._online.append(estimate.pose)
        if self._whisks is not None:
            self._whisks.append(whisk)
        return estimate

    def _hand_over(self, estimate: Estimate, whisk: Whisk) -> None:
        """Once a search has settled on one place, let the tracker go on from there."""
        known = self._filter.maps
        if self._tracker and isinstance(known, KnownMap) and not estimate.lost:
            self._tracking = math.sqrt(estimate.covariance.trace()) < _ONE_PLACE * known.sigma
            self._tracker.move_to(estimate.pose, estimate.covariance, whisk.odometry)

    def finish(self) -> None:
        """Make further passes over the log, and keep what explains it best."""
        whisks, settings = self._whisks, self._settings
        if not (whisks and self._filter.anchored) or self._finished == len(whisks):
            return
        self._finished = len(whisks)
        if not isinstance(self._filter.maps, KnownMap):
            self._filter = likeliest_mapping(self._filter, whisks, settings)
        elif len(whisks) > 1 and settings.rules != "papers":
            if self._tracking:  # Particles would do no better, unless the tracker has strayed.
                settings = settings.model_copy(update={"passes": 1})
            path = self.path().poses
            self._smoothed = smoothed_path(self._filter, whisks, path, self._bias(), settings)

    def path(self) -> Trajectory:
        poses = np.array(self._online).reshape(-1, 3)
        if self._settings.rules != "papers":
            poses[self._filtered] = self._filter.path()
        poses[: len(self._smoothed)] = self._smoothed
        return Trajectory(np.array(self._times), poses)

    def grid(self) -> OccupancyGrid:
        return self._filter.grid()

    def particles(self) -> Array:
        if self._tracker and self._tracking:
            return self._tracker.poses()
        return self._filter.particles()

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        self._filter.set_pose(pose, covariance)
        self._tracking = self._tracker is not None and pose is not None
        if self._tracker and pose is not None:
            self._tracker.move_to(
                pose, np.zeros((3, 3)) if covariance is None else covariance, None
            )
        if self._times:
            self._whisks = None

    def state(self) -> dict[str, Array]:
        maps, best = self._filter.maps, self._filter.best
        tracked = self._tracking and self._online
        state = {"pose": self._online[-1] if tracked else self._filter.particles()[best]}
        if isinstance(maps, KnownMap):
            grid = maps.grid(best)
            placing = np.array([*grid.origin, grid.resolution])
            return state | {"known": grid.probability, "placing": placing}
        cells, corner = maps.cells(best)
        return state | {"cells": cells, "placing": np.array([*corner, self._settings.resolution])}

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        cells = state.get("cells", state.get("known", np.empty(0)))
        pose, placing = (state.get(name, np.empty(0)) for name in ("pose", "placing"))
        shaped = cells.ndim >= 2 and cells.shape[2:] == ((2,) if "cells" in state else ())
        numeric = all(array.dtype.kind == "f" for array in (cells, pose, placing))
        if not (shaped and numeric and pose.shape == placing.shape == (3,)) or not (
            np.isfinite([pose, placing]).all() and placing[2] > 0
        ):
            raise WhiskerSlamError("the saved state is not a grid filter's, or is damaged")
        x, y, resolution = placing.tolist()
        if "cells" in state:
            self._settings = self._settings.model_copy(update={"resolution": resolution})
            self._filter, self._whisks = self._new_filter(), None
            self._filter.load(cells, np.array([x, y]).astype(np.int64), mapping)
        elif mapping:
            raise WhiskerSlamError("this state comes from localising in an image; it cannot grow")
        else:
            self.use_map(OccupancyGrid(cells, resolution, (x, y)))
        self.set_pose(pose)

    def summary(self) -> dict[str, float]:
        *_, gain, pull = self._bias()
        resamplings = self._filter.resamplings
        return {"resamplings": resamplings, "turn_gain": 1 + gain, "pull_rad_per_m": pull}

    def _bias(self) -> Array:
        return self._tracker.bias if self._tracker and self._tracking else self._filter.bias
