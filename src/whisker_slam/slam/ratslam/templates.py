"""The first stage: decides whether each step's percept is a known template or a new one."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from whisker_slam.core.poses import Array, between
from whisker_slam.slam.ratslam import sequence
from whisker_slam.slam.ratslam.memory import Memory
from whisker_slam.slam.ratslam.motion import place_noise
from whisker_slam.slam.ratslam.records import NONE, Channel, Match, Percept
from whisker_slam.slam.ratslam.routes import Routes
from whisker_slam.slam.ratslam.settings import RatSlamSettings

_RECENT = 12  # steps for which a new template is too close behind to count as a revisit
_OPENING = 2  # first steps of a sequence, which may date from before it met the route
_REACH = 2  # steps spanned by the longest hop


class Templates:
    """The papers' rule: the nearest template matches if it is within a fixed threshold."""

    def __init__(self, settings: RatSlamSettings, channels: Sequence[Channel]) -> None:
        self._settings, self.memory = settings, Memory(channels)
        self.mapping = True
        self._odometry: Array | None = None

    def due(self, odometry: Array) -> bool:
        """Whether the robot has moved enough for a whisk here to be a step."""
        if self._odometry is None:
            return True
        x, y, turn = between(self._odometry, odometry)
        return math.hypot(x, y, self._settings.lever * turn) >= self._settings.spacing

    def step(self, t: float, odometry: Array, percept: Percept) -> Match:
        """Take the next whisk. Its percept is not looked at unless it is `due`."""
        if not self.due(odometry):
            return Match(t, odometry)
        step = np.zeros(3) if self._odometry is None else between(self._odometry, odometry)
        self._odometry = odometry
        match = Match(t, odometry, moved=True, dense=self.memory.touched(percept))
        return self._recognise(match, step, percept)

    def _recognise(self, match: Match, step: Array, percept: Percept) -> Match:
        errors, turns = self.memory.errors(percept, self.mapping)
        if len(errors) and errors.min() <= 1:
            best = int(np.argmin(errors))
            return replace(match, template=best, known=True, turn=float(turns[best]))
        return replace(match, template=self.memory.add(percept)) if self.mapping else match

    def place(self, template: int, offset: Array, covariance: Array) -> None:
        """Say that the next whisk is at `offset` from a template, or with `NONE`, anywhere."""
        self._odometry = None

    def state(self) -> dict[str, Array]:
        """Plain arrays for `restore`."""
        return self.memory.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        """Load saved templates, before the first whisk."""
        self.memory.restore(state)


class ConfirmedTemplates(Templates):
    """A match needs a sequence of likenesses that agrees with odometry.

    Until then each step makes a template. Those that a confirmed sequence shows to have been
    duplicates are retired.
    """

    def __init__(self, settings: RatSlamSettings, channels: Sequence[Channel]) -> None:
        super().__init__(settings, channels)
        self._routes = Routes(settings)
        self._sequence = sequence.Sequence(settings, self._routes)
        self._trail: deque[Match] = deque(maxlen=sequence.HISTORY + _REACH)
        self._run = 0

    def _recognise(self, match: Match, step: Array, percept: Percept) -> Match:
        routes, trail = self._routes, self._trail
        routes.move(step)
        evidence, turns = self.memory.evidence(percept)
        # Sliding lets a view fit its neighbours' templates too. Its own needs the least.
        evidence -= np.minimum(np.square(turns / self._settings.place_turn) / 2, 2)
        allowed = routes.alive.copy()
        made = [m.template for m in list(trail)[-_RECENT:] if not m.known and m.template != NONE]
        allowed[made] = False
        best = self._sequence.update(step, evidence, allowed)
        if best != NONE:
            earlier = self._explain(best)
            best = self._squarest(best, turns, allowed & self.memory.whole & (evidence > 0))
            routes.arrive(best, np.zeros(3), place_noise(step, self._settings))
            turn = float(turns[best])
            match = replace(match, template=best, known=True, turn=turn, earlier=earlier)
        elif self.mapping:
            match = replace(match, template=self.memory.add(percept))
            routes.add()
        trail.append(match := replace(match, run=self._run))
        for age in range(len(match.earlier) + 1 if self.mapping else 0):
            self._join(len(trail) - 1 - age)
        return match

    def _squarest(self, template: int, turns: Array, fitting: Array) -> int:
        """The template, or a `fitting` neighbour on its route that the view fits with less sliding.

        Since views slide, a sequence can run a step or two out of phase for a whole lap. That can
        only be so where the route itself turns the way that the view has slid.
        """
        hops, turn = self._routes.hops, turns[template]
        ahead, behind = hops[hops["source"] == template], hops[hops["target"] == template]
        near = np.append(ahead["target"], behind["source"])
        bends = np.append(ahead["motion"][:, 2], -behind["motion"][:, 2])
        near = np.append(template, near[fitting[near] & (np.abs(turn - bends) < abs(turn))])
        return int(near[np.abs(turns[near]).argmin()])

    def _explain(self, template: int) -> Array:
        """Rewrite the unmatched steps that led here. Returns those that evidence supports."""
        trail = self._trail
        unmatched = next((age for age, m in enumerate(reversed(trail)) if m.known), len(trail))
        path, supported = self._sequence.trace(template, unmatched + 1)
        fresh = len(path) <= unmatched
        self._run += fresh
        trusted = max(len(path) - _OPENING, 0) if fresh else unmatched
        path, supported = path[:trusted], supported[:trusted]
        in_use = {template, *path}
        for age, actual in enumerate(path, 1):
            duplicate = trail[-age].template
            if duplicate != NONE and duplicate not in in_use:
                self.memory.retire(duplicate)
                self._routes.retire(duplicate)
            trail[-age] = replace(trail[-age], template=actual, known=True)
        return np.where(supported, path, NONE).astype(np.int64)

    def _join(self, index: int) -> None:
        last, alive = self._trail[index], self._routes.alive
        for first in (self._trail[k] for k in range(max(index - _REACH, 0), index)):
            if alive[first.template] and alive[last.template]:
                motion = between(first.odometry, last.odometry)
                self._routes.join(first.template, last.template, motion)

    def place(self, template: int, offset: Array, covariance: Array) -> None:
        super().place(template, offset, covariance)
        self._routes.arrive(template, offset, covariance)
        self._sequence.reset()
        self._trail.clear()

    def state(self) -> dict[str, Array]:
        return super().state() | self._routes.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self._routes.restore(state, len(self.memory))


def build_templates(settings: RatSlamSettings, channels: Sequence[Channel]) -> Templates:
    """The stage for `settings.rules`."""
    return (Templates if settings.rules == "plain" else ConfirmedTemplates)(settings, channels)
