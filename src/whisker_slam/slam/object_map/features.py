"""Feature cells: a PFH and an SDA each, compared as in Struckmeier et al. (2019), equation 1."""

import math
from typing import NamedTuple

import numpy as np

from whisker_slam.core.poses import Array

_UNRELATED = 2 / math.sqrt(math.pi)  # mean difference of two normal values, in sigmas
_USUAL_SPREAD = 0.2  # of a value from 0 to 1; it counts as one more sample of the spread


class Feature(NamedTuple):
    """One whisk's descriptors, or (n, ...) of them. Values are from 0 to 1."""

    pfh: Array
    sda: Array


def differences(feature: Feature, cells: Feature, spreads: tuple[float, float]) -> Array:
    """(n,) L1 distances, each descriptor's over its spread. Unrelated features give about 1."""
    parts = zip(feature, cells, spreads, strict=True)
    return np.mean([np.abs(a - b).mean(axis=1) / (s * _UNRELATED) for a, b, s in parts], axis=0)


def spreads_of(cells: Feature) -> tuple[float, float]:
    """The standard deviation of each descriptor's values over the cells."""
    count = len(cells.pfh)
    pfh, sda = ((count * part.std(axis=0).mean() + _USUAL_SPREAD) / (count + 1) for part in cells)
    return float(pfh), float(sda)
