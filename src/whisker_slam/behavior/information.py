"""The information that a straight run is expected to give about the tables.

A run ends at its first touch, and given the map that outcome is certain. So the mutual information
between map and outcome is the outcome's own entropy, which needs only the share of samples that put
a leg in each stretch of the run. Fox et al. (2012, section 3.4) subtracted the entropies of two
conditional maps, made from unequal numbers of samples, and the difference in their backgrounds
drowned the signal. Nothing here is conditioned, and every run is scored on the same samples.
"""

import math

import cv2
import numpy as np
from scipy.special import entr

from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.poses import Array, to_local, to_parent

STRETCH = 0.15  # m; touches within one stretch count as the same outcome
_PATCH = 0.6  # m: the side of the ground that a visit is taken to settle
_FADE = 2.5  # m of travel over which a prospect's worth falls by a factor of e
_SPREAD = 60  # rounds of two cells
_LEG = 0.03  # m from a leg's centre to where it is touched


def expected_information(
    local_map: LocalMap, starts: Array, stretches: int, reach: float, breadth: float
) -> tuple[Array, Array]:
    """Nats gained and metres driven, (runs, stretches), by the end of each stretch of each run.

    Runs go straight ahead from the poses `starts` (runs, 3). The whiskers reach `reach` metres
    ahead of the body, and `breadth` to either side.
    """
    along, across = np.moveaxis(to_local(starts[:, None], local_map.legs), -1, 0)
    run, leg = np.nonzero((np.abs(across) < breadth) & (along > 0))
    stretch = np.clip((along[run, leg] - reach + _LEG) // STRETCH, 0, stretches).astype(int)
    first = np.full((len(starts), local_map.samples), stretches)
    np.minimum.at(first, (run, local_map.leg_samples[leg]), stretch)
    clear = (first[:, :, None] > np.arange(stretches)).mean(axis=1)

    # Tables that nothing yet hints at are a Poisson process, and need no samples.
    ahead = reach + STRETCH * (np.arange(2 * stretches) + 0.5) / 2
    probes = np.stack(np.meshgrid(ahead, np.linspace(-breadth, breadth, 5), indexing="ij"), -1)
    rate = local_map.unseen[local_map.cells(to_parent(starts[:, None], probes.reshape(-1, 2)))]
    rate = rate.reshape(len(starts), stretches, -1).mean(axis=-1)
    clear = clear * np.exp(-np.cumsum(rate * 2 * (breadth + _LEG) * STRETCH, axis=1))

    entering = np.hstack([np.ones((len(starts), 1)), clear[:, :-1]])
    information = np.cumsum(entr(np.maximum(entering - clear, 0)), axis=1) + entr(clear)
    return information, STRETCH * np.cumsum(entering, axis=1)


def revisit_information(
    revisits: Array, starts: Array, reach: float, breadth: float
) -> tuple[Array, Array]:
    """For each run, the metres to the first landmark that the whiskers meet, and the nats gained.

    `revisits` is as in `LocalMap`. A run that meets none has an infinite length.
    """
    along, across = np.moveaxis(to_local(starts[:, None], revisits[:, :2]), -1, 0)
    ahead = np.where((along > 0) & (np.abs(across) < breadth), along - reach, np.inf)
    first = ahead.argmin(axis=1)
    return ahead[np.arange(len(starts)), first], revisits[first, 2]


def prospects(local_map: LocalMap, clearance: float, visited: Array) -> Array:
    """For each cell, the best information (nats) to be had anywhere, faded by the way there.

    It leads round corners, where no straight run sees. The way keeps `clearance` metres from
    obstacles. A patch counts for half each time that it is among the (n, 2) places `visited`.
    """
    size, shape = round(_PATCH / local_map.resolution) | 1, local_map.unseen.shape

    def in_patch(values: Array) -> Array:
        return cv2.boxFilter(values.astype(np.float32), -1, (size, size), normalize=False)

    def counts(points: Array) -> Array:
        flat = np.ravel_multi_index(local_map.cells(points), shape)
        return np.bincount(flat, minlength=local_map.unseen.size).reshape(shape)

    legs = local_map.unseen * local_map.resolution**2 + counts(local_map.legs) / local_map.samples
    none = np.exp(-np.maximum(in_patch(legs), 0))
    open_ = (counts(local_map.obstacles) == 0).astype(np.uint8)
    passable = cv2.distanceTransform(open_, cv2.DIST_L2, 5) * local_map.resolution > clearance
    value = (entr(none) + entr(1 - none)) * 0.5 ** in_patch(counts(visited)) * passable
    fade = (passable * math.exp(-1.15 * local_map.resolution / _FADE)).astype(np.float32)
    # Squares and crosses by turns spread it in an octagon, which is nearly a circle.
    shapes = [cv2.getStructuringElement(s, (3, 3)) for s in (cv2.MORPH_RECT, cv2.MORPH_CROSS)]
    value = value.astype(np.float32)
    for element in shapes * _SPREAD:
        value = cv2.max(value, cv2.dilate(value, element) * fade)
    return cv2.dilate(value, shapes[0])
