"""Where the templates lie relative to one another, by odometry alone."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array, between, compose, inverse
from whisker_slam.slam.ratslam.motion import adjoint, mahalanobis, place_noise, step_noise
from whisker_slam.slam.ratslam.records import NONE
from whisker_slam.slam.ratslam.saved import index_into, require, take
from whisker_slam.slam.ratslam.settings import RatSlamSettings

# Successive steps miss their nearest templates by much the same, so less than the whole remains.
_MISS_SHARE = 0.6
# Standard deviations by which two passes over the same ground differ, for each metre of a step:
# in x and y (m), and in heading (rad). No base steers the same way twice.
_WOBBLE = np.array([0.2, 0.2, 0.5])
_POOR_FIT = 0.2  # total fit of a source's hops, below which the step may have left the route
GATE = 25.0  # squared standard deviations, beyond which odometry rules a place out
# A tree of dead reckoning. `drift` is the covariance gathered since the root, as a motion of the
# whole frame, in which form it adds up along a branch.
_PLACE = np.dtype([("parent", "i8"), ("pose", "f8", 3), ("drift", "f8", (3, 3)), ("alive", "?")])
_HOP = np.dtype([("source", "i8"), ("target", "i8"), ("motion", "f8", 3), ("noise", "f8", (3, 3))])


@kernel
def _forks(parents: Array, here: int) -> Array:
    """For each place, the last one that its branch shares with that of `here`, or -1."""
    forks = np.full(len(parents), -1)
    while here >= 0:
        forks[here], here = here, parents[here]
    for k in range(len(parents)):
        if forks[k] < 0 and parents[k] >= 0:
            forks[k] = forks[parents[k]]
    return forks


class Routes:
    """One place for each template, hops between near ones, and the robot's own dead reckoning."""

    def __init__(self, settings: RatSlamSettings) -> None:
        self._settings = settings
        self._places, self._hops = Growing(np.zeros(0, _PLACE)), Growing(np.zeros(0, _HOP))
        self._joined: set[tuple[int, int]] = set()
        self._here = np.array((NONE, 0, 0, True), _PLACE)

    @property
    def alive(self) -> Array:
        """(n,) mask of the templates still in use."""
        return self._places.rows["alive"]

    @property
    def hops(self) -> Array:
        """Rows of `source`, `target`, `motion` and `noise`. Each place also hops to itself."""
        return self._hops.rows

    def move(self, step: Array) -> None:
        """Advance the dead reckoning."""
        self._shift(step, step_noise(step, self._settings))

    def _shift(self, step: Array, covariance: Array) -> None:
        self._here["pose"] = compose(self._here["pose"], step)
        spread = adjoint(self._here["pose"])
        self._here["drift"] += spread @ covariance @ spread.T

    def arrive(self, template: int, offset: Array, covariance: Array) -> None:
        """Reckon afresh from `offset` in a template's frame, or with `NONE` from nowhere."""
        self._here = np.array((NONE, 0, 0, True), _PLACE)
        if template != NONE:
            self._here[...] = self._places.rows[template]
            self._here["parent"], self._here["alive"] = template, True
            self._shift(offset, covariance)

    def add(self) -> None:
        """Make a place here, for the next template."""
        self._places.extend(self._here[None])
        self._here["parent"] = template = len(self._places) - 1
        self.join(template, template, np.zeros(3))

    def retire(self, template: int) -> None:
        """Drop a template and its hops."""
        self._places.rows["alive"][template] = False
        hops = self.hops
        self._hops = Growing(hops[(hops["source"] != template) & (hops["target"] != template)])

    def join(self, a: int, b: int, motion: Array) -> None:
        """Note that `motion` leads from `a` to `b`, unless the way is known already."""
        if (a, b) not in self._joined:
            self._joined |= {(a, b), (b, a)}
            noise = step_noise(motion, self._settings)
            hops = [(a, b, motion, noise), (b, a, inverse(motion), noise)]
            self._hops.extend(np.array(hops[: 1 + (a != b)], _HOP))

    def transitions(self, step: Array) -> Array:
        """For each hop, the chance of making it in this step. What is missing from a source's
        total is the chance that the step led off the known routes.
        """
        hops, settings = self.hops, self._settings
        noise = step_noise(step, settings) + _MISS_SHARE * place_noise(step, settings)
        noise = hops["noise"] + (noise + np.diag(np.square(_WOBBLE * np.hypot(*step[:2]))))
        fit = np.exp(-mahalanobis(hops["motion"] - step, noise)[0] / 2)
        totals = np.bincount(hops["source"], fit)
        return fit / np.maximum(totals, _POOR_FIT)[hops["source"]]

    def prior(self, step: Array) -> tuple[Array, Array]:
        """The chance that dead reckoning gives to being at each place, and how many squared
        standard deviations away that is. Those of another tree, unknown to it, share equally.
        """
        places, here = self._places.rows, self._here
        forks = _forks(places["parent"].copy(), int(here["parent"]))
        drift = here["drift"] + places["drift"] - 2 * places["drift"][forks]
        # Midway, because a turn that is far from small moves each end relative to the other.
        offset = between(here["pose"], places["pose"])
        back = adjoint(inverse(compose(here["pose"], offset * (0.5, 0.5, 0.0))))
        cell = place_noise(step, self._settings)
        spread = (
            np.where(forks[:, None, None] < 0, 0, back @ drift @ back.transpose(0, 2, 1)) + cell
        )
        squared, volume = mahalanobis(offset, spread)
        chance = np.exp(-squared / 2) * (squared < GATE)
        # The square of the true share: the less odometry can check, the longer a look-alike can be.
        chance *= np.linalg.det(cell) / np.abs(volume)
        return np.where(forks < 0, 1 / max(len(places), 1), chance), squared * (forks >= 0)

    def state(self) -> dict[str, Array]:
        """Plain arrays for `restore`."""
        return {"places": self._places.rows.copy(), "hops": self.hops.copy()}

    def restore(self, state: Mapping[str, Array], count: int) -> None:
        """Fill empty routes, for `count` templates."""
        places, hops = take(state, "places", _PLACE, count), take(state, "hops", _HOP, -1)
        index_into(places["parent"], NONE, np.arange(count), "places")
        index_into(np.array([hops["source"], hops["target"]]), 0, count, "hops")
        require(np.all(np.linalg.eigvalsh(hops["noise"]) > 0), "hops")
        self._places, self._hops = Growing(places), Growing(hops)
        self._joined = set(zip(hops["source"].tolist(), hops["target"].tolist(), strict=True))
