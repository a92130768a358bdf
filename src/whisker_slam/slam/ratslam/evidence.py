"""Turns one channel's differences into evidence, on a scale that comes from the data."""

import numpy as np

from whisker_slam.core.poses import Array

BACKGROUND = 12  # templates needed before any difference can be called small
_SEPARATION = 1.7  # standard deviations by which a true match beats a chance one
_MOST_SEPARATION = 2.5  # Beyond this, look-alikes are commoner than a Gaussian would have them.
_LENIENCY = 1.6  # how much more than consecutive steps a revisit may differ
_STRICTNESS = 5.0  # log odds lost for each factor of e beyond that
_LIMITS = (-3.0, 4.0)
_LATEST = 40
_LEAST_NEWS = 0.6
_SHRINKAGE = 10  # comparisons after which a template's habit is half believed


def log_odds(
    differences: Array, habits: Array, counts: Array, usual: float, change: float
) -> Array:
    """For each of n templates, the log odds of being there rather than somewhere new.

    `differences` (n,) are the descriptor's. `habits` (n,) are each template's mean difference in
    `counts` (n,) earlier comparisons. `change` is the difference from the last step's descriptor,
    and `usual` its typical size, both as shares of the mean difference.
    """
    mean, spread = differences.mean(), differences.std()
    if spread < 1e-6:
        return np.zeros(len(differences))
    # A bland template is near everything, so each is judged against its own habit.
    centred = differences - (habits - habits.mean()) * counts / (counts + _SHRINKAGE)
    score = (centred.mean() - centred) / max(centred.std(), 0.7 * spread)
    # What resembles most templates, such as touching nothing, can prove little.
    perfect = mean / spread
    ranked = min(_SEPARATION, perfect) * np.minimum(score, _MOST_SEPARATION)
    # Somewhere new is expected to look like any template, or any of the latest.
    # This sets the threshold.
    odds = np.exp(ranked)
    ranked -= np.log(max(odds.mean(), odds[-_LATEST:].mean()))
    # The best of a bad lot is no match: it must also be about as alike as consecutive steps are.
    close = np.log(_LENIENCY * max(usual, 1e-3) / (differences / mean + 0.02))
    close *= _STRICTNESS * min(perfect / _MOST_SEPARATION, 1.0)
    # Along a plain wall, each step only repeats the last.
    news = min(max(change / max(usual, 1e-3), _LEAST_NEWS), 1.0)
    return news * np.clip(np.minimum(ranked, close), *_LIMITS)
