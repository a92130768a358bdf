"""Shapelets: touches in the map frame, as rows of numbers."""

import numpy as np

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import bases, ends
from whisker_slam.slam.objects.settings import ObjectSettings

X, Y = 0, 1  # where the contact was reported, m
DX, DY = 2, 3  # unit vector along the whisker, from base to tip
RANGE_SIGMA = 4  # m
SLACK = 5  # length of shaft behind that point on which the contact may really have been, m
NORMAL, NORMAL_SIGMA = 6, 7  # rad; the first is NaN where unknown
TEXTURE = 8  # NaN where unknown
COLUMNS = 9

_LEAST_NORMAL_SIGMA = 0.05  # rad; no heading is known better


def shapelets_of(pose: Array, contacts: Array, settings: ObjectSettings) -> Array:
    """The (n, COLUMNS) shapelets of a whisk's hits, with the body at `pose` in the map."""
    hits = contacts[contacts["hit"] > 0]
    rows = np.empty((len(hits), COLUMNS))
    if not len(hits):
        return rows
    rows[:, :2] = to_parent(pose, ends(hits))
    shafts = rows[:, :2] - to_parent(pose, bases(hits))
    length, bearing = np.hypot(*shafts.T), np.arctan2(shafts[:, 1], shafts[:, 0])
    rows[:, DX], rows[:, DY] = np.cos(bearing), np.sin(bearing)
    # Sensing puts a contact at the tip when it cannot tell the distance.
    ranged = np.isfinite(hits["range_sigma"])
    rows[ranged, :2] += settings.range_bias * rows[ranged, DX : DY + 1]
    sigma = np.hypot(hits["range_sigma"], settings.range_bias)
    rows[:, RANGE_SIGMA] = np.where(ranged, sigma, settings.range_sigma)
    rows[:, SLACK] = np.where(ranged, 0.0, np.minimum(length, 0.2))
    rows[:, NORMAL] = hits["normal"] + pose[2]
    stated = np.nan_to_num(hits["normal_sigma"], nan=settings.normal_sigma)
    rows[:, NORMAL_SIGMA] = np.maximum(stated, _LEAST_NORMAL_SIGMA)
    rows[:, TEXTURE] = hits["texture"]
    return rows[np.isfinite(rows[:, :NORMAL]).all(axis=1)]
