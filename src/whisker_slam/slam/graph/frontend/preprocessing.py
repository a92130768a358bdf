"""Turns whisks into keyframes, so that the work follows the distance driven and not the rate."""

from dataclasses import dataclass

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk, bases, ends
from whisker_slam.slam.common.odometry import motion_terms
from whisker_slam.slam.graph.frontend.contacts import ContactReader, probes_of, touch_pose
from whisker_slam.slam.graph.frontend.dwell import Dwell
from whisker_slam.slam.graph.frontend.scan_matching import ScanMatcher
from whisker_slam.slam.graph.frontend.stall_detection import is_stalled
from whisker_slam.slam.graph.model.calibration import TYPICAL_REACH, Calibration
from whisker_slam.slam.graph.model.geometry import composed, inverted, relative
from whisker_slam.slam.graph.model.graph import ANYWHERE, CONTINUES, HIT, NODE, TOLD
from whisker_slam.slam.graph.model.keyframes import Keyframes
from whisker_slam.slam.graph.settings import GraphSettings

# Each whisk's stamp and node, and odometry from that node's pose to its own.
WHISK = np.dtype([("t", np.float64), ("node", np.int64), ("rest", np.float64, 3)])

_REACH_WHISKS = 25  # from which the reach is measured
_LONG_RAY, _LEAST_RAYS = 1.0, 8  # m, and per whisk, for scan matching
# A whisk joins the last keyframe while it is within this many scales, radians and seconds of it.
_KEYFRAME_SHIFT, _KEYFRAME_TURN, _KEYFRAME_AGE = 0.35, 0.12, 1.0
_REPEATED = 0.09  # scales within which a hit made standing still is the same hit again
_STALL_DOUBT = 0.3  # of the distance that was reported in a stall
_MOST_RESTING = 256  # such hits that are remembered
_STATED_TURN = 0.15  # rad; the doubt in a stated heading, unless that is stated too
_STILL = 1e-9


@dataclass(frozen=True)
class Start:
    """What replaces odometry at a whisk: TOLD with a pose and its covariance, or ANYWHERE."""

    kind: int
    pose: Array
    covariance: Array

    @classmethod
    def exactly(cls, pose: Array) -> "Start":
        """A pose that defines the map's frame."""
        return cls(TOLD, pose, 1e-8 * np.eye(3))

    @classmethod
    def stated(cls, pose: Array | None, covariance: Array | None, scale: float) -> "Start":
        """A pose as a user gave it, checked. `None` means anywhere."""
        usual = np.diag([scale / 2, scale / 2, _STATED_TURN]) ** 2
        spread = usual if covariance is None else np.array(covariance, float)
        if pose is not None and not (np.shape(pose) == (3,) and np.isfinite(pose).all()):
            raise WhiskerSlamError("a pose must be three finite numbers: x, y and yaw")
        if spread.shape != (3, 3) or not np.isfinite(spread).all():
            raise WhiskerSlamError("a pose's covariance must be 3 by 3 finite numbers")
        if pose is None:
            return cls(ANYWHERE, np.zeros(3), spread)
        values, vectors = np.linalg.eigh((spread + spread.T) / 2)
        return cls(TOLD, np.array(pose, float), (vectors * np.clip(values, 1e-6, 1e4)) @ vectors.T)


class Preprocessor:
    """Fills `keyframes`, and measures the whiskers' reach.

    `scale` is a saved map's, if any, and `bias` is odometry's as it was learned with that map.
    """

    def __init__(
        self,
        settings: GraphSettings,
        seed: int,
        keyframes: Keyframes,
        scale: float | None = None,
        bias: Array | None = None,
    ) -> None:
        self.keyframes, self.whisks = keyframes, Growing(np.zeros(0, WHISK))
        self.reader = ContactReader()
        self.closed = len(keyframes)  # nodes that will not change again
        self._settings, self._seed, self._scale = settings, seed, scale or settings.scale
        self.guess = Calibration.guess(TYPICAL_REACH, self._scale, bias)
        self._reaches: list[float] = []
        self._rays = 0
        self._matcher: ScanMatcher | None = None
        self._odometry = self._keyframe_odometry = np.zeros(3)
        self._opened_by_last = False  # whether the last whisk began the last keyframe
        self._dwell = Dwell()
        self._stalls = 0  # recent steps that looked like one
        self._keyframe_hits = np.zeros(0, HIT)
        self._resting = np.zeros((0, 2))  # hits made since the body last moved

    def take(self, whisk: Whisk, start: Start | None) -> None:
        """Add a whisk to the last keyframe, or to a new one. The first must have a `start`."""
        self._measure_reach(whisk.contacts)
        odometry, moved, period = np.array(whisk.odometry, float), np.zeros(3), 1.0
        if start is None:
            moved = relative(self._odometry, odometry)
            period = max(whisk.t - self.whisks.rows["t"][-1], 1e-6)
            if self._opened_by_last and self.closed < len(self.keyframes):
                self.keyframes.nodes.rows["velocity"][-1, 1] = moved / period
        self._odometry, still = odometry, start is None and np.abs(moved).max() < _STILL

        origin = self._keyframe_odometry
        rest = relative(origin, odometry)
        self._opened_by_last = start is not None or not self._joins(whisk.t, rest, still)
        if self._opened_by_last:
            touch = touch_pose(whisk.contacts) if start is None else np.zeros(3)
            origin, rest = composed(odometry, touch), inverted(touch)
        hits, lines = self.reader.read(whisk, inverted(rest), origin, self.guess.scale)
        if self._opened_by_last:
            node = self._node(whisk.t, origin, start, hits, lines)
            node["velocity"] = -inverted(moved) / period
            self.closed = len(self.keyframes)
            self.keyframes.open(node)
        hits = self._fresh(hits, still)
        self.keyframes.add(hits, lines[:0] if still and not len(hits) else lines)
        self.whisks.extend(np.array([(whisk.t, len(self.keyframes) - 1, rest)], WHISK))

    def _measure_reach(self, contacts: Array) -> None:
        if len(self._reaches) == _REACH_WHISKS:
            return
        lengths = np.hypot(*(ends(contacts) - bases(contacts)).T)
        longest = float(lengths[np.isfinite(lengths)].max(initial=0.0))
        if longest > 1e-3:
            self._reaches.append(longest)
            self._rays = max(self._rays, len(contacts))
            reach = sorted(self._reaches)[3 * (len(self._reaches) - 1) // 4]  # not the wildest
            if abs(reach - self.guess.reach) > 0.1 * reach:
                self.guess = Calibration.guess(reach, self._scale, self.guess.known_bias)
                self._matcher = None

    @property
    def _scan_matching(self) -> bool:
        wanted = self._settings.cluttered
        wanted = self.guess.reach > _LONG_RAY if wanted is None else wanted
        return wanted and self._rays >= _LEAST_RAYS

    def _joins(self, t: float, rest: Array, still: bool) -> bool:
        if self.closed == len(self.keyframes):
            return False
        near = np.hypot(rest[0], rest[1]) < _KEYFRAME_SHIFT * self.guess.scale
        young = t - self.keyframes.nodes.rows["t"][-1] < _KEYFRAME_AGE
        return still or bool(
            near and young and abs(rest[2]) < _KEYFRAME_TURN and not self._scan_matching
        )

    def _node(
        self, t: float, odometry: Array, start: Start | None, hits: Array, lines: Array
    ) -> Array:
        node, step = np.zeros(1, NODE), relative(self._keyframe_odometry, odometry)
        node["t"], node["probes"] = t, probes_of(lines)
        if start is None:
            duration = t - self.keyframes.nodes.rows["t"][-1]
            node["start"], node["terms"] = CONTINUES, motion_terms(step, duration)
            node["terms"][0, 1] += self._dwell.extra_distance(
                t, odometry, len(hits) > 0, self.guess.scale
            )
        else:
            step, self._matcher = np.zeros(3), None
            node["start"], node["anchor"] = start.kind, start.pose
            if start.kind == TOLD:
                node["whitening"] = np.linalg.inv(np.linalg.cholesky(start.covariance))
        node["step"] = step
        if self._scan_matching:
            self._matcher = self._matcher or ScanMatcher(self.guess.scale, self._seed)
            node["step"], variance = self._matcher.match(step, hits["point"], lines[:, 1:])
            node["variance"] = variance + self.guess.odometry.variance(np.zeros(3))
        elif start is None and is_stalled(self._keyframe_hits, hits, step, self.guess.scale):
            # One step can look like a stall by chance, so it takes two. One can be missed, too.
            self._stalls = min(self._stalls + 1, 2)
            if self._stalls == 2:
                self._stall(node)
                last = self.keyframes.nodes.rows[-1:]
                if self.closed < len(self.keyframes) and not last["stalled"][0]:
                    self._stall(last)
        else:
            self._stalls = max(self._stalls - 1, 0)
        self._keyframe_odometry, self._keyframe_hits = odometry, hits
        return node

    def _stall(self, node: Array) -> None:
        """Take a node's shift out of its step, allowing that it may have slid along the wall."""
        node["stalled"] = distance = np.hypot(*node["step"][0, :2])
        node["variance"] = self.guess.odometry.variance(node["terms"])
        node["variance"][0, :2] += (_STALL_DOUBT * distance) ** 2
        node["step"][0, :2] = 0.0

    def _fresh(self, hits: Array, still: bool) -> Array:
        """Drop hits that repeat while the body stands still: they are no new evidence."""
        if not still:
            self._resting = hits["point"]
            return hits
        apart = np.linalg.norm(hits["point"][:, None] - self._resting, axis=2)
        hits = hits[apart.min(axis=1, initial=np.inf) > _REPEATED * self.guess.scale]
        self._resting = np.vstack([self._resting, hits["point"]])[-_MOST_RESTING:]
        return hits
