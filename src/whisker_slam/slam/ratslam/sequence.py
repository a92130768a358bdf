"""Confirms matches over a sequence: a hidden Markov model whose states are the templates, and one
more for being somewhere new.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.ratslam.records import NONE
from whisker_slam.slam.ratslam.routes import GATE, Routes
from whisker_slam.slam.ratslam.settings import RatSlamSettings

_LEAVING = 0.005  # chance of leaving a known route at a step that fits it
# After the last match, a kidnapping is suspected for long enough to prove one, probation included.
_LOST_STEPS, _LOST_PROBATIONS = 40, 3
_CONTRARY = -1.0  # evidence so far against a template that this step cannot be matched to it
_USUAL_SURPRISE = 2.5  # squared standard deviations of odometry
_LONGEST_PROBATION = 80
_LEADING = 0.2  # belief in a template, at which a step counts toward its sequence's probation
_UNCHECKED = 20.0  # log odds against a place, by odometry, at which the whole probation is needed
# What belief counts toward doubt: at most this in a neighbour, and this much anywhere else.
_NEIGHBOUR, _ELSEWHERE = 2.0, 4.0
HISTORY = 100  # steps that a confirmation can reach back


@dataclass(frozen=True)
class _Step:
    sources: Array  # (n,) each template's likeliest predecessor, or NONE for somewhere new
    supported: Array  # (n,) mask of those for which the evidence was positive


class Sequence:
    """The belief about which template the robot is at."""

    def __init__(self, settings: RatSlamSettings, routes: Routes) -> None:
        self._settings, self._routes = settings, routes
        self._history: deque[_Step] = deque(maxlen=HISTORY)
        self.reset()

    def reset(self) -> None:
        """Believe only that the robot is somewhere new."""
        self.belief, self._new = np.zeros(0), 1.0
        self._unmatched = math.inf  # steps since the last match
        self._held = np.zeros(0)  # steps of probation served by the sequence into each template
        self._history.clear()

    def update(self, step: Array, evidence: Array, allowed: Array) -> int:
        """Take a step and its evidence (n,). Returns the template confirmed, or `NONE`.

        Only `allowed` templates (a mask) can be arrived at.
        """
        settings, hops = self._settings, self._routes.hops
        belief = np.pad(self.belief, (0, len(evidence) - len(self.belief)))
        flow = belief[hops["source"]] * self._routes.transitions(step) * (1 - _LEAVING)
        flow *= allowed[hops["target"]]
        # Losing a known route hints at a kidnapping. On new ground, a likeness that odometry rules
        # out is far more often a place that only looks the same.
        lost = self._unmatched < max(_LOST_STEPS, _LOST_PROBATIONS * settings.probation)
        prior, surprise = self._routes.prior(step)
        prior = np.maximum(prior, math.exp(-(settings.kidnap if lost else settings.overrule)))
        entry = self._new * math.exp(-settings.confirmation) * prior * allowed
        strongest, sources = entry.copy(), np.full(len(evidence), NONE, np.int32)
        np.maximum.at(strongest, hops["target"], flow)
        won = (flow == strongest[hops["target"]]) & (flow > 0)
        sources[hops["target"][won]] = hops["source"][won]
        self._history.append(_Step(sources, evidence > 0))

        belief = (np.bincount(hops["target"], flow, len(evidence)) + entry) * np.exp(evidence)
        new = max(1 - flow.sum(), self._new, 1e-12)
        self.belief, self._new = belief / (belief.sum() + new), new / (belief.sum() + new)
        self._serve(sources, prior, surprise)
        self._unmatched += 1
        if not len(belief):
            return NONE
        best = int(np.argmax(self.belief))
        # The more odometry objects, the longer a sequence must last.
        objection = 1 if lost else max(surprise[best] / _USUAL_SURPRISE, 1)
        proven = self._held[best] >= min(settings.probation * objection, _LONGEST_PROBATION)
        if not (proven and evidence[best] > _CONTRARY and self._doubt(best) < 1):
            return NONE
        self._unmatched = 0
        return best

    def _serve(self, sources: Array, prior: Array, surprise: Array) -> None:
        """Advance each sequence's probation, given what `Routes.prior` says of each place."""
        held = np.pad(self._held, (0, len(sources) + 1 - len(self._held)))[sources]  # NONE gives 0.
        # A poor step takes back only one: a robot that strays feels other things for a while.
        held = held + np.where(self.belief > _LEADING, 1, -1)
        # A sequence that has parted from odometry since the last match is another one.
        held = np.where(surprise > GATE, np.minimum(held, self._unmatched), held)
        # Probation is for look-alikes, and there are few where dead reckoning is still sure.
        excused = np.maximum(1 + np.log(prior) / _UNCHECKED, 0) * (surprise > 0)
        self._held = np.maximum(held, self._settings.probation * excused)

    def _doubt(self, template: int) -> float:
        """The expected squared distance from the template, in units of a place's size."""
        settings, hops = self._settings, self._routes.hops
        near = hops[hops["source"] == template]
        size = settings.place_radius, settings.place_radius, settings.place_turn
        squared = np.minimum(np.square(near["motion"] / size).sum(axis=1), _NEIGHBOUR)
        mass = self.belief[near["target"]]
        return float(mass @ squared + (1 - mass.sum()) * _ELSEWHERE)

    def trace(self, template: int, most: int) -> tuple[list[int], list[bool]]:
        """The likeliest templates at up to `most` steps before this one, latest first, as far back
        as the sequence goes; and whether each was supported by its own step's evidence.
        """
        path: list[int] = []
        supported: list[bool] = []
        for age in range(1, min(most + 1, len(self._history))):
            template = int(self._history[-age].sources[template])
            if template == NONE:
                break
            path.append(template)
            supported.append(bool(self._history[-age - 1].supported[template]))
        return path, supported
