"""Where along its shaft a moving whisker touched, without a calibration.

A wall meets the tip, but a leg or a corner meets the shaft, which is stiffer. Most contacts are at
the tip, so each one's stiffness is compared with the median of those before it.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from whisker_slam.core.poses import Array

ONSET = 0.03  # s at the start of a contact, before the whisker slides or gives way
_LEAST_PUSH = 0.03  # rad in that time; a slower press is mostly the filter's noise
_MOST_AXIAL = 0.15  # of the push. Driving along the shaft bends it by the surface's slant instead.
_KEPT, _ENOUGH = 101, 9  # stiffnesses of which the median is taken: the most, and the fewest
_SPREAD = 1.3  # times that median, up to which a contact is still the tip's
_TAPER = 0.35  # the place goes as the stiffness to minus this power; a uniform shaft's is 1
_NEAREST, _SIGMA = 0.3, 0.07  # shares of the length


class ShaftContacts:
    """A whisker goes by the stiffness of all of them until it has made enough contacts itself."""

    def __init__(self, lengths: Array) -> None:
        self._lengths = lengths
        self._own: list[deque[float]] = [deque(maxlen=_KEPT) for _ in lengths]
        self._all: deque[float] = deque(maxlen=_KEPT)

    def place(self, whisker: int, shafts: Array, rise: float) -> tuple[float, float]:
        """The distance from the follicle and its sigma, m; or the length and NaN, for the tip.

        `shafts` (2, 4, 4) are the unbent whisker's frames as it touched and `ONSET` later, and
        `rise` is the growth of its deflection in that time, counts.
        """
        length = float(self._lengths[whisker])
        tips = shafts[:, :3, 3] / length + shafts[:, :3, 0]
        axial, *across = (tips[1] - tips[0]) @ shafts[0, :3, :3]
        push = math.hypot(*across)
        if push < _LEAST_PUSH or axial > _MOST_AXIAL * push or not rise > 0:
            return length, math.nan
        own, stiffness = self._own[whisker], rise / push
        usual = own if len(own) >= 3 * _ENOUGH else self._all
        ratio = stiffness / median(usual) if len(usual) >= _ENOUGH else 1.0
        own.append(stiffness)
        self._all.append(stiffness)
        if ratio < _SPREAD:
            return length, math.nan
        return length * float(np.clip(ratio**-_TAPER, _NEAREST, 1)), _SIGMA * length
