"""Maps, or localises in a saved map, by any method."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nav_msgs.srv import GetMap, LoadMap
from pydantic import Field

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, compose
from whisker_slam.core.records import Odometry, Whisk
from whisker_slam.io.messages import codec, topics
from whisker_slam.io.messages.continuity import WhiskStream
from whisker_slam.io.messages.geometry import encode_transform, time_of
from whisker_slam.nodes.backlog import MAPPED_UNTIL
from whisker_slam.nodes.base import Options, WhiskerNode, run
from whisker_slam.nodes.cameras import Cameras
from whisker_slam.nodes.initial_pose import listen_for_initial_pose
from whisker_slam.nodes.messages import fill
from whisker_slam.nodes.robot_io import OdometryListener
from whisker_slam.nodes.slam_view import SlamView
from whisker_slam.pipeline.live.saves import save, save_folder
from whisker_slam.pipeline.live.session import Session
from whisker_slam.pipeline.senses import sees
from whisker_slam.pipeline.verdict import judge
from whisker_slam.pipeline.warmup import warm_tracking

_PATIENCE = 10.0  # s; a robot may report nothing while it backs up
_QUIET = 2.0  # s without a whisk, after which drawing or judging the map will delay none
_DRAINED = 0.3  # s without a whisk, after which none is taken to be queued
_LONGEST_DRAIN = 20.0  # s; the launch files allow 60 for this and the save
_VERDICT_REST = 500  # times as long as a verdict took, before the next
_SKEW = 3600.0  # s between stamps and the node's clock that mean two different clocks


class SlamOptions(Options):
    map: str = ""
    """A run folder, a state.npz or a Nav2 map.yaml, loaded at the start and by ~/load."""
    localize: bool = False
    """Only track the robot in that map, and leave the map as it is."""
    start: str = ""
    """Where the robot is in that map: X,Y,YAW, 'anywhere' to search, or 'odometry' if the two
    frames agree. By default 'odometry' when localising, and otherwise where it was saved."""
    save_folder: str = ""
    """Each save is a new run folder in here, linked as latest. By default ~/.ros/whisker_slam."""
    save_on_exit: bool = True
    """Whether to refine and save the run at shutdown."""
    map_update_interval: float = Field(2.0, ge=0)
    """Least seconds between publications of the map and the path."""
    transform_publish_period: float = Field(0.05, ge=0)
    """Seconds between publications of map to odom. Zero turns them off."""
    transform_tolerance: float = Field(0.2, ge=0)
    """Seconds by which that transform is post-dated."""


class SlamNode(WhiskerNode):
    """Whisks queue, and none is dropped to catch up, so the path is that of an offline run."""

    NAME = "slam"
    OPTIONS = SlamOptions
    WRITABLE = ("map", "localize", "start", "save_folder", "save_on_exit", "map_update_interval")

    _unsaved = False
    _judged: int  # whisks that the last verdict saw

    def setup(self) -> None:
        self._whisks = WhiskStream()
        self._paused = False
        self._odometry: Array | None = None
        self.health.track("whisks", self._whisks.counts)
        # Subscribed first, so that whisks queue while the estimator compiles.
        self._contacts = self.listen(topics.CONTACTS, self._on_whisk, _PATIENCE)
        OdometryListener(self, self._on_odometry, depth=1)
        listen_for_initial_pose(self, self._tell)
        options = self.options
        self._cameras: Cameras | None = None
        self._open(options.map, options.localize, options.start)
        with suppress(WhiskerSlamError):  # A method may refuse whisks that are not this robot's.
            warm_tracking(self.session.mapper.settings)
        self._view = SlamView(self)  # A player takes its topics as the sign that all is ready.
        if options.map:  # A first map that is empty would only mislead Nav2.
            self._view.show_map(self.session.mapper.estimator, force=True)
        if options.transform_publish_period:
            self._send_transform = self.sender(topics.TF)
            self.every(options.transform_publish_period, self._broadcast)
        self.serve("save", self._save)
        self.serve("load", lambda: self._load(self.options.map))
        self.serve("pause", lambda: self._set_paused(True))
        self.serve("resume", lambda: self._set_paused(False))
        self.serve("reset", self._reset)
        self.create_service(LoadMap, "~/load_map", self._on_load_map)
        self.create_service(GetMap, "~/dynamic_map", self._on_get_map)

    def drain(self, spin: Callable[[], None]) -> None:
        """Map the whisks that have arrived, so that the save is not cut off."""
        began, idle = time.monotonic(), 0.0
        while idle < _DRAINED:
            received, before = self._whisks.counts["received"], time.monotonic()
            if before > began + _LONGEST_DRAIN:
                self.get_logger().warning("whisks are still queued, so the saved map is cut off")
                break
            spin()
            # Another slow callback is no sign that the queue is empty.
            idle += min(time.monotonic() - before, _DRAINED / 20)
            idle *= self._whisks.counts["received"] == received
        for whisk in self._whisks.flush():
            self._take(whisk)
        if self._cameras is not None:
            self._cameras.flush()

    def close(self) -> None:
        if self._unsaved and self.options.save_on_exit:
            # Refining may outlast a launcher's patience, so what there is goes to disk first.
            mapper, folder = self.session.mapper, save_folder(self.options.save_folder)
            rough = save(mapper, folder, self._localizing)
            mapper.estimator.finish()
            self.get_logger().info(f"saved {save(mapper, folder, self._localizing)}")
            shutil.rmtree(rough)

    def diagnose(self) -> None:
        mapper, health = self.session.mapper, self.health
        doing = "localising" if self._localizing else "mapping"
        health.summary = "paused" if self._paused else doing
        health.values |= {"method": mapper.settings.method, "whisks mapped": len(mapper.estimates)}
        lost = bool(mapper.estimates) and mapper.estimates[-1].lost
        health.problem("lost", "lost: searching the map; initialpose would help" if lost else None)
        if time.monotonic() - self._contacts.heard > _QUIET:
            self._view.show_map(mapper.estimator)
            self._verdict_due = 0.0
        self._judge()

    def _judge(self) -> None:
        """Bring the verdict up to date, seldom enough that it delays few whisks."""
        mapper, began = self.session.mapper, time.monotonic()
        if began < self._verdict_due or self._judged == len(mapper.estimates):
            return
        verdict, self._judged = judge(mapper), len(mapper.estimates)
        self.health.values |= {"verdict": verdict.grade, "because": " ".join(verdict.reasons)}
        bad = "the map is probably wrong; the value 'because' says why"
        self.health.problem("verdict", bad if verdict.grade == "bad" else None)
        self._verdict_due = began + _VERDICT_REST * (time.monotonic() - began)

    def _on_whisk(self, message: Any) -> None:
        self.health.values[MAPPED_UNTIL] = time_of(message)
        for whisk in self._whisks.push(codec.decode_whisk(message)):
            skewed = self.now() and abs(self.now() - whisk.t) > _SKEW
            text = "contacts are stamped by another clock than this node's; check use_sim_time"
            self.health.problem("skew", text if skewed else None)
            self._take(whisk)

    def _take(self, whisk: Whisk) -> None:
        if self._paused:
            self.health.counts["whisks skipped"] += 1
        elif self._cameras is None:
            self._step(whisk)
        else:
            self._cameras.push(whisk)

    def _step(self, whisk: Whisk) -> None:
        estimate, estimator = self.session.step(whisk), self.session.mapper.estimator
        self._unsaved = True
        self._view.show_whisk(whisk, estimate, estimator)
        self._view.show_map(estimator)

    def _on_odometry(self, odometry: Odometry) -> None:
        self._odometry = odometry.pose
        self._locate()

    def _locate(self) -> None:
        if self._odometry is not None and self.session.awaits_odometry:
            self.session.locate(compose(self._whisks.origin, self._odometry))

    def _tell(self, pose: Array, covariance: Array) -> None:
        self.session.tell(pose, covariance)
        self._locate()

    def _broadcast(self) -> None:
        now, options = self.now(), self.options
        if now and self.session.correction is not None:
            pose = compose(self.session.correction, self._whisks.origin)
            frames = options.map_frame, options.odom_frame
            self._send_transform(encode_transform(now + options.transform_tolerance, pose, *frames))

    def _save(self) -> str:
        if not self.session.has_map:
            raise WhiskerSlamError("there is no map yet: no whisk has arrived")
        folder = save_folder(self.options.save_folder)
        return f"saved {save(self.session.mapper, folder, self._localizing)}"

    def _load(self, saved: str) -> str:
        if not saved:
            raise WhiskerSlamError("first set the parameter map to what should be loaded")
        self._begin(saved, self.options.localize, self.options.start)
        return f"loaded {saved}"

    def _reset(self) -> str:
        if self._localizing:
            self._begin(self.session.saved, True, "anywhere")
            return "forgot the pose; searching the map"
        self._begin("", False, "")
        return "began an empty map"

    def _begin(self, saved: str, localize: bool, start: str) -> None:
        """If this fails, the run in hand goes on."""
        self._open(saved, localize, start)
        self._view.show_map(self.session.mapper.estimator, force=True)

    def _open(self, saved: str, localize: bool, start: str) -> None:
        self.session = Session(self.settings, saved, localize, start)
        self._localizing, self._unsaved = localize, False
        self._verdict_due, self._judged = 0.0, -1  # A new map is judged at once.
        if self._cameras is None and sees(self.session.mapper.settings.method):
            self._cameras = Cameras(self, self._step)
        self._locate()

    def _set_paused(self, paused: bool) -> str:
        self._paused = paused
        return "paused: whisks are skipped" if paused else "resumed"

    def _on_load_map(self, request: Any, response: Any) -> Any:
        try:
            self._load(request.map_url.removeprefix("file://"))
        except WhiskerSlamError as error:
            self.get_logger().error(f"cannot load: {error}")
            response.result = response.RESULT_UNDEFINED_FAILURE
            return response
        response.result = response.RESULT_SUCCESS
        return self._on_get_map(request, response)

    def _on_get_map(self, _: Any, response: Any) -> Any:
        fill(response.map, self._view.grid(self.session.mapper.estimator))
        return response


def main() -> None:
    run(SlamNode)
