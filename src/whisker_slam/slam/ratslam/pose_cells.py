"""The second stage: an experience is a template together with a place in the pose cells."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array, between
from whisker_slam.slam.ratslam.attractor import Attractor
from whisker_slam.slam.ratslam.records import NONE, Match
from whisker_slam.slam.ratslam.saved import index_into, take
from whisker_slam.slam.ratslam.settings import RatSlamSettings

_EXPERIENCE = np.dtype([("template", "i8"), ("place", "f8", 3)])
_RECENT = 10  # The newest templates inject nothing, or they would hold the packet back.
# OpenRatSLAM's habituation, by which a template that lingers falls silent at its third step.
_FRESH = 0.11  # share of its injection that a rested template lacks
_TIRING = 1.2  # logarithm of the factor by which each repeat raises that share
_RECOVERY = 0.05  # repeats that wear off in a step


class PoseCells:
    """The network advances once for each step, however often odometry is reported."""

    def __init__(self, settings: RatSlamSettings) -> None:
        self._settings, self._plain = settings.pose_cells, settings.rules == "plain"
        self.network = Attractor(settings.pose_cells)
        self.mapping = True
        self._experiences = Growing(np.zeros(0, _EXPERIENCE))
        self._of_template: dict[int, list[int]] = defaultdict(list)
        self._odometry: Array | None = None
        self._template, self._steps = NONE, 0
        self._rested: dict[int, float] = defaultdict(float)  # the step when each will have rested

    @property
    def experiences(self) -> Array:
        """Each one's `template`, and its `place` in the network."""
        return self._experiences.rows

    def add(self, template: int, place: Array) -> int:
        """Make an experience, and return its number."""
        self._of_template[template].append(len(self._experiences))
        self._experiences.extend(np.array([(template, place)], _EXPERIENCE))
        return len(self._experiences) - 1

    def step(self, match: Match) -> Match:
        """The match with its `experience`, and with experiences for its `earlier` templates."""
        if not match.moved:
            return match
        network, places = self.network, self._experiences.rows["place"]
        if self._odometry is not None:
            network.move(between(self._odometry, match.odometry))
        self._odometry = match.odometry
        candidates = self._of_template.get(match.template, []) if match.known else []
        turn = np.array([0, 0, match.turn * self._settings.headings / math.tau])
        repeats = self._habituate(match.template)
        if candidates:
            network.inject(places[candidates[0]] + turn, self._energy(match, repeats))
        network.settle()
        apart = network.distances(places[candidates] + turn)
        experience = NONE
        if candidates and apart.min() <= self._settings.agreement:
            experience = candidates[int(np.argmin(apart))]
        elif self.mapping:
            experience = self.add(match.template, network.centre - turn)
        earlier = [(self._of_template.get(k) or [NONE])[0] for k in match.earlier.tolist()]
        return replace(match, experience=experience, earlier=np.array(earlier, np.int64))

    def _habituate(self, template: int) -> float:
        """How many times running the template has been active, less what time has worn off."""
        self._steps += 1
        rest = max(self._rested[template] - self._steps, 0)
        rest += (template == self._template) / _RECOVERY
        self._rested[template], self._template = self._steps + rest, template
        return rest * _RECOVERY

    def _energy(self, match: Match, repeats: float) -> float:
        """A confirmed sequence injects for each of its steps. A lingering view tires."""
        if self._plain and self.mapping and match.template >= len(self._of_template) - _RECENT:
            return 0.0
        tired = _FRESH * math.exp(min(_TIRING * repeats, -math.log(_FRESH)))
        energy = self._settings.injection * self._settings.gain
        return energy * (1 + len(match.earlier)) * max(1 - tired, 0)

    def place(self, experience: int, offset: Array) -> int:
        """Say that the next whisk is at `offset` from an experience, and return its template."""
        self._odometry = None
        if experience == NONE:
            return NONE
        self.network.reset(self._experiences.rows["place"][experience])
        self.network.move(offset)
        return int(self._experiences.rows["template"][experience])

    def state(self) -> dict[str, Array]:
        """Plain arrays for `restore`. The packet is put back from the map, by `place`."""
        return {
            "cells": self._experiences.rows.copy(),
            "cell_shape": self.network.shape * 1.0,
            "cell_size": np.array([self._settings.size], float),
        }

    def restore(self, state: Mapping[str, Array], templates: int, poses: Array) -> None:
        """Load saved experiences, which lie at `poses` (n, 3) in the map, before the first whisk.

        Their places mean nothing in another network, so there they are laid out again from the map.
        A state that does not give its cells' size is taken to have that of the settings.
        """
        rows, shape = take(state, "cells", _EXPERIENCE, len(poses)), self.network.shape
        index_into(rows["template"], 0, templates, "cells")
        same = np.array_equal(take(state, "cell_shape", float, 3), shape)
        if "cell_size" in state:
            same &= take(state, "cell_size", float, 1)[0] == self._settings.size
        if not same:
            cell = self._settings.size, self._settings.size, math.tau / self._settings.headings
            rows["place"] = poses / cell % shape
        self._experiences = Growing(rows)
        for experience, template in enumerate(rows["template"].tolist()):
            self._of_template[template].append(experience)
