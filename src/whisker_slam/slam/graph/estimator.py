"""The graph estimator: keyframes and a live tracker in front, loop closure and a solver behind."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, Trajectory, compose
from whisker_slam.core.records import Estimate, Whisk
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.graph import diagnostics
from whisker_slam.slam.graph.backend.final_refinement import refine_finally
from whisker_slam.slam.graph.backend.review import BATCH, BackEnd, Update
from whisker_slam.slam.graph.backend.worker import Job
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.frontend.preprocessing import Preprocessor, Start
from whisker_slam.slam.graph.frontend.tracking import Tracker
from whisker_slam.slam.graph.model.calibration import TYPICAL_REACH, Calibration
from whisker_slam.slam.graph.model.drawing import draw
from whisker_slam.slam.graph.model.graph import ANYWHERE, TOLD, Graph
from whisker_slam.slam.graph.model.keyframes import Keyframes, empty_graph, extended
from whisker_slam.slam.graph.model.known_map import graph_of
from whisker_slam.slam.graph.model.state import SavedMap, pack, unpack
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.settings import GraphSettings


class GraphSlam(Estimator):
    """Solves for the path, a map of lines and arcs, and the robot's calibration.

    `body_radius` is the radius, m, of the disc round the body frame's origin that is always free.
    Inside, positions are counted from the first one, so that large coordinates lose no precision.
    """

    _job: Job | None  # the back end's round that is under way
    _update: Update  # the outcome of its last
    _tracker: Tracker

    def __init__(self, settings: GraphSettings, seed: int, body_radius: float = 0.0) -> None:
        self._settings, self._seed, self._body_radius = settings, seed, body_radius
        self._origin = np.zeros(3)  # its yaw stays zero
        self._told: Start | None = None
        self._loaded: SavedMap | None = None
        self._image: OccupancyGrid | None = None
        self._lost_whisks = 0
        self._ambiguity: float | None = None
        self._begin(empty_graph(Calibration.guess(TYPICAL_REACH, settings.scale)), None)

    def step(self, whisk: Whisk) -> Estimate:
        """Take the next whisk."""
        front = self._front
        front.take(whisk, self._start(whisk))
        if self._job is not None and whisk.t >= self._job.due:
            self._adopt(self._job.result())
        calibration = self._calibration()
        self._tracker.follow(front.keyframes, calibration)
        if self._job is None and front.closed >= len(self._update.graph) + BATCH:
            self._job = self._round(whisk.t)
        pose, covariance = self._tracker.estimate(front.whisks.rows["rest"][-1], calibration)
        lost = self._tracker.adrift or self._update.lost
        self._lost_whisks += lost
        return Estimate(whisk.t, pose + self._origin, covariance, lost)

    def finish(self) -> None:
        """Match every stretch of the path against all the rest, and solve."""
        if not len(self._front.whisks):
            return
        if self._job is not None:
            self._adopt(self._job.result())
        self._front.closed = len(self._front.keyframes)
        self._adopt(self._round(0.0).result())
        graph, solution, self._ambiguity = refine_finally(
            self._update.graph, self._first, self._rng
        )
        self._back.take_uncertainty(graph, solution)
        self._adopt(self._back.hand_over(graph))

    def path(self) -> Trajectory:
        """The best path so far, without the whisks of a restored map."""
        graph, whisks = self._graph(), self._front.whisks.rows
        rests = graph.calibration.odometry.motion(whisks["rest"])
        poses = compose(graph.sensor_poses()[whisks["node"]], rests)
        return Trajectory(whisks["t"].copy(), poses + self._origin)

    def grid(self) -> OccupancyGrid:
        """The grid, drawn from the best path so far."""
        if self._image is not None:
            return self._image
        saved = self._map()
        resolution = self._settings.resolution or saved.graph.calibration.scale / 8
        grid = draw(saved.graph, saved.surfaces, saved.extents, resolution, self._body_radius)
        x, y = saved.origin + grid.origin
        return replace(grid, origin=(float(x), float(y)))

    def particles(self) -> Array:
        """A search's poses while the body is lost; else, in a fixed map, the tracker's."""
        poses = self._update.particles
        if not len(poses) and self._update.graph.localising:
            poses = self._tracker.particles()
        return poses + self._origin

    def set_pose(self, pose: Array | None, covariance: Array | None = None) -> None:
        """Say where the body is at the next whisk; by default to half a scale and 0.15 rad."""
        self._told = Start.stated(pose, covariance, self._front.guess.scale)

    def state(self) -> dict[str, Array]:
        """The graph and its surfaces. A map that is only localised in is returned unchanged."""
        return pack(self._map())

    def restore(self, state: Mapping[str, Array], *, mapping: bool) -> None:
        """Load a saved map, to extend it or only to localise in it."""
        saved = unpack(state)
        if not mapping and not len(saved.surfaces):
            raise WhiskerSlamError("the saved map has no surfaces to localise against")
        self._load(saved, saved.graph.calibration.scale, mapping)
        if len(saved.graph):
            last = compose(saved.graph.poses[-1], saved.rest) + self._origin
            self.set_pose(None if saved.graph.status["adrift"][-1] else last)

    def use_map(self, grid: OccupancyGrid) -> None:
        """Localise in a known grid. Follow with `set_pose`, or the body is searched for."""
        graph = graph_of(grid, self._front.guess)
        self._load(self._surveyed(graph, np.array(grid.origin), np.zeros(3)), None, False)
        self._image = grid
        self.set_pose(None)

    def documents(self) -> dict[str, object]:
        """Loop closures and slips, and what was learned about each whisker."""
        if not len(self._front.whisks):
            return {}
        graph, rows = self._graph(), self._front.reader.whiskers
        return {
            "events.json": diagnostics.events(graph, self._first, self._update.closures),
            "whiskers.json": diagnostics.whiskers(graph, associate(graph), rows),
        }

    def summary(self) -> dict[str, float]:
        """The size of the map, the calibration that was learned, and how often it was lost."""
        graph, update = self._graph(), self._update
        figures = diagnostics.figures(graph, associate(graph), self._first, len(self._front.whisks))
        if self._ambiguity is not None:
            figures["ambiguity_m"] = self._ambiguity
        return figures | {
            "expected_error_m": update.position_sigma,
            "loop_closures": float(len(update.closures)),
            "lost_whisks": float(self._lost_whisks),
            "relocalisations": float(update.relocalisations),
        }

    def _begin(self, graph: Graph, scale: float | None, bias: Array | None = None) -> None:
        self._rng, back_rng = np.random.default_rng(self._seed).spawn(2)
        self._front = Preprocessor(self._settings, self._seed, Keyframes(graph), scale, bias)
        self._back, self._first = BackEnd(self._settings, back_rng, graph), len(graph)
        self._adopt(Update(graph, LikelihoodField.of(graph, associate(graph), graph.mapping)))

    def _load(self, saved: SavedMap, scale: float | None, mapping: bool) -> None:
        if len(self._front.whisks):
            raise WhiskerSlamError("a map can only be restored before the first whisk")
        if len(saved.graph):
            self._loaded, self._origin[:2] = saved, saved.origin
            bias = saved.bias if self._settings.same_robot and not mapping else None
            self._begin(saved.graph.resumed() if mapping else saved.graph.frozen(), scale, bias)

    def _start(self, whisk: Whisk) -> Start | None:
        """What replaces odometry at this whisk, if anything does."""
        told, self._told = self._told, None
        if not len(self._front.keyframes):
            pose = told.pose if told is not None and told.kind == TOLD else whisk.odometry
            self._origin[:2] = pose[:2]
            return Start.exactly(pose - self._origin)
        if told is None:
            return None
        if told.kind == ANYWHERE and len(self._front.whisks) and not len(self._update.graph.hits):
            return None  # With no map to be lost in, the path simply goes on.
        return replace(told, pose=told.pose - self._origin)

    def _calibration(self) -> Calibration:
        calibration, guess = self._update.graph.calibration, self._front.guess
        if calibration.reach != guess.reach:  # which is settled in the first few whisks
            calibration = guess
        return calibration.with_whiskers(len(self._front.reader.whiskers) + 1)

    def _round(self, t: float) -> Job:
        view = self._front.keyframes.view(self._front.closed, self._calibration())
        return Job(self._back, self._update.graph, view, t)

    def _adopt(self, update: Update) -> None:
        self._job, self._update, self._tracker = None, update, Tracker(update, self._rng)

    def _graph(self) -> Graph:
        """The back end's last estimate, carried on by odometry."""
        keyframes = self._front.keyframes
        return extended(self._update.graph, keyframes.view(len(keyframes), self._calibration()))

    def _map(self) -> SavedMap:
        whisks = self._front.whisks.rows
        if self._loaded is not None and (self._update.graph.localising or not len(whisks)):
            return self._loaded
        return self._surveyed(self._graph(), self._origin[:2], whisks["rest"][-1:].sum(axis=0))

    @staticmethod
    def _surveyed(graph: Graph, origin: Array, rest: Array) -> SavedMap:
        surfaces = associate(graph).without(graph.status["adrift"][graph.hits["node"]])
        extents, bias = surfaces.extents(graph.map_hits()[:, :2]), graph.calibration.odometry.bias
        return SavedMap(graph, surfaces, extents, origin, rest, bias if bias.any() else None)
