"""One pass of the hypotheses over the keyframes."""

import math

import numpy as np

from whisker_slam.core.poses import Array, to_parent, wrap
from whisker_slam.slam.objects.landmarks.association import Associator
from whisker_slam.slam.objects.landmarks.factors import leg_error, wall_error
from whisker_slam.slam.objects.landmarks.hypotheses import LEG, Hypotheses, columns_of
from whisker_slam.slam.objects.landmarks.keyframes import ANYWHERE, LINKED, Keyframes
from whisker_slam.slam.objects.landmarks.touches import SHARP, TOUCH

_SEARCH = 600  # hypotheses at the start of a search
_FOUND = 0.15  # m of disagreement under which a search is over
_SEARCH_SIGMA = 0.15  # m, and the spacing of guesses along a wall is twice this
_TOUCH_SIGMA = 0.03  # m: a typical touch's error
_WALL_SPACING = 0.15  # m between the places on a wall that the robot could go back to


class LandmarkFilter:
    """Keeps at most `most` hypotheses."""

    def __init__(self, associator: Associator, hypotheses: Hypotheses, most: int) -> None:
        self._associator, self.hypotheses, self.most = associator, hypotheses, most
        self.searching = self._unplaced = False
        self._nodes = self._touches = self._touched_node = 0  # taken so far, and the last touched

    def follow(self, keyframes: Keyframes) -> bool:
        """Take the keyframes that are new. Returns whether any had a touch."""
        touches, before = keyframes.touches.rows, self._touches
        for node in keyframes.nodes.rows[self._nodes :]:
            if node["start"] == LINKED:
                self.hypotheses.predict(node["step"], node["terms"])
            else:
                self.searching = self._unplaced = bool(node["start"] == ANYWHERE)
                self.hypotheses.place(node["step"], node["covariance"])
                self._touched_node = self._nodes
            while self._touches < len(touches) and touches["node"][self._touches] == self._nodes:
                self._touch(touches[self._touches])
            self._nodes += 1
        return self._touches > before

    def _touch(self, touch: Array) -> None:
        fresh, self._touched_node = self._nodes - self._touched_node, self._nodes
        if self._unplaced:
            self._scatter(touch, fresh)
            fresh, self._unplaced = 0, False
        most = max(self.most, _SEARCH * self.searching)
        name, self._touches = 2 * self._touches, self._touches + 1
        self.hypotheses = self._associator.touch(self.hypotheses, touch, name, fresh, most)
        if self.searching:
            self.searching = math.sqrt(self.disagreement()[:2, :2].trace()) > _FOUND

    def _scatter(self, touch: Array, fresh: int) -> None:
        """Guess every pose from which the touch is on some landmark."""
        old = self.hypotheses.take(np.zeros(1, int))
        old.trail = old.trail[:, : old.trail.shape[1] - fresh]
        _, places = old.outline(2 * _SEARCH_SIGMA)
        if not len(places):
            return
        count = int(np.clip(_SEARCH // len(places), 4, 16))
        poses = np.zeros((len(places), count, 3))
        poses[..., 2] = np.arange(count) * math.tau / count
        poses[..., :2] = places[:, None] - to_parent(poses, touch["centre"])
        poses = poses.reshape(-1, 3)[: 2 * _SEARCH]
        self.hypotheses = old.take(np.zeros(len(poses), int))
        sigmas = np.array([_SEARCH_SIGMA, _SEARCH_SIGMA, math.pi / count])
        self.hypotheses.place(poses, np.diag(sigmas**2))

    def disagreement(self) -> Array:
        """The (3, 3) spread of the hypotheses' poses about the likeliest."""
        off, weights = self.hypotheses.pose - self.hypotheses.pose[0], np.exp(self.hypotheses.score)
        off[:, 2] = wrap(off[:, 2])
        return (off.T * weights) @ off / weights.sum()

    def revisits(self) -> tuple[Array, Array]:
        """The (n, 2) places of the landmarks, and the information in touching each again, nats.

        That is half the log determinant of the touch's predicted covariance over its noise's.
        """
        best = self.hypotheses.take(np.zeros(1, int))
        index, places = best.outline(_WALL_SPACING)
        slots, pose = best.slots[0, index], best.pose[0]
        touches = np.zeros(len(index), TOUCH)
        touches["centre_whitening"] = np.eye(2) / _TOUCH_SIGMA
        touches["wall_sigmas"] = _TOUCH_SIGMA, SHARP
        touches["point"] = to_parent(np.array([0, 0, -pose[2]]), places - pose[:2])
        landmarks = best.landmarks[0, index]
        slopes = np.where(
            (slots["kind"] == LEG)[:, None, None],
            leg_error(pose, landmarks, touches)[1],
            wall_error(pose, landmarks, slots["anchor"], touches)[1],
        )
        spread = best.spread(np.zeros(len(index), int), columns_of(index), slopes)
        likelier = slots["chance"] >= 0.5
        return places[likelier], np.linalg.slogdet(spread[likelier])[1] / 2
