"""Notices when contacts have stopped fitting the map, by a cumulative sum test."""

from dataclasses import dataclass

import numpy as np

from whisker_slam.core.poses import Array

# All are log likelihood ratios.
_WORST, _BEST = -4.0, 0.5  # that one node can count for
_WORST_ALONE = -1.0  # for a single hit, which may be false
_ALLOWANCE = 0.3, 0.03  # for a node that touched and one that did not: things get moved
_SUSPECT, _MOST_DOUBT = 7.0, 15.0
_LOST, _CEILING = 10.0, 13.0
# A search is cheap and a false alarm is not, so the claim to be lost fades sooner than the doubt.
_FADING, _BEST_AGAINST_LOST = 0.15, 1.5  # for a node that did not touch; the most for one that did
_PATIENCE = 400  # nodes, after which a mapping robot takes the place to be a new one


@dataclass
class Monitor:
    """The evidence that the path has gone wrong since some node."""

    doubt: float = 0.0
    since: int = 0
    contradiction: float = 0.0  # as `doubt`, but it fades sooner

    @property
    def suspicious(self) -> bool:
        """Whether it is worth trying to close a loop now."""
        return self.doubt > _SUSPECT

    @property
    def lost(self) -> bool:
        """Whether the pose should not be relied on."""
        return self.contradiction > _LOST

    def reset(self, node: int) -> None:
        """Trust the path up to a node."""
        self.doubt, self.contradiction, self.since = 0.0, 0.0, node

    def observe(self, first: int, fits: Array, hits: Array, *, mapping: bool) -> None:
        """Take how well the map predicted each node from `first` on, and how many hits each had."""
        fits = np.maximum(fits, np.where(hits == 1, _WORST_ALONE, _WORST))
        strict = np.minimum(fits, _BEST) + np.where(hits > 0, *_ALLOWANCE)
        lenient = np.minimum(fits, _BEST_AGAINST_LOST) + np.where(hits > 0, _ALLOWANCE[0], _FADING)
        for node, (fit, excused) in enumerate(np.column_stack([strict, lenient]).tolist(), first):
            self.doubt = min(self.doubt - fit, _MOST_DOUBT)
            self.contradiction = min(max(self.contradiction - excused, 0.0), _CEILING)
            if self.doubt <= 0 or (mapping and node - self.since > _PATIENCE):
                self.reset(node)
