"""Further passes over a finished log.

A filter cannot undo an early mistake, but its likelihood shows that it made one.
"""

from collections.abc import Sequence

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk
from whisker_slam.slam.grid.filter import GridFilter
from whisker_slam.slam.grid.known_map import KnownMap
from whisker_slam.slam.grid.settings import GridSettings
from whisker_slam.slam.grid.smoothing import Smoother

_OTHER_GAINS = (0, 3, -3, 5, -5)  # turning gains to try afresh, in prior sigmas
# A pass's log likelihood, which is negative, as a share of what having no map would give.
_DOUBTFUL, _CONVINCING = 0.95, 0.8


def likeliest_mapping(
    first: GridFilter, whisks: Sequence[Whisk], settings: GridSettings
) -> GridFilter:
    """The best pass. While its map explains hardly more than none would, other gains are tried."""
    best = first
    for _ in range(settings.passes - 1):
        best = _refined(best, whisks)
    for sigmas in _OTHER_GAINS[: settings.retries]:
        if best.evidence >= _DOUBTFUL * best.mapless:
            break
        gain = sigmas * settings.noise.gain_sigma
        other = best.rerun(whisks, np.array([0, 0, gain, 0]), learned=False)
        if other.evidence > best.evidence:
            other = _refined(other, whisks)
            # A pass that strays onto ever new ground also beats a wrecked map.
            if other.evidence > _CONVINCING * other.mapless:
                best = other
    return best


def _refined(run: GridFilter, whisks: Sequence[Whisk]) -> GridFilter:
    """The likelier of a pass and another from the bias that it learned."""
    other = run.rerun(whisks, run.bias, learned=True)
    return other if other.evidence > run.evidence else run


def smoothed_path(
    first: GridFilter, whisks: Sequence[Whisk], path: Array, bias: Array, settings: GridSettings
) -> Array:
    """The (n, 3) path in a known map, refined by least squares from the first pass's.

    The best stretches of further passes are spliced in: `settings.passes` of them in all, and more
    while part of the path strays.
    """
    assert isinstance(first.maps, KnownMap)
    pose, covariance = first.start or (whisks[0].odometry, None)
    spread = np.zeros((3, 3)) if covariance is None else covariance
    smoother = Smoother(
        whisks, first.maps, settings.noise, None if pose is None else (pose, spread)
    )
    path, evidence = smoother.polish(path), -np.inf
    for done in range(1, settings.passes + settings.retries):
        if done >= settings.passes and not smoother.strays(path):
            break
        # The first retry starts afresh, since the bias that was learned may be why it strayed.
        learned = done != settings.passes
        other = first.rerun(whisks, bias * learned, learned)
        path = smoother.splice([path, smoother.polish(other.path())])
        if other.evidence > evidence:
            bias, evidence = other.bias, other.evidence
    return path
