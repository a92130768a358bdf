"""Roughly where along its shaft a moving whisker touched, without a calibration.

Sensing puts an uncalibrated contact at the tip, which is right for a wall. A leg or a corner meets
the shaft, and is then nearer than reported. A whisker is stiffer there, so its strain rises faster.
"""

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Strain

_ONSET = 0.1  # s at the start of a contact, before the whisker has given way
_USUAL_RISE = 2.0  # strain limits a second at the tip, until contacts have shown otherwise
_LEARNING = 0.02  # share by which each contact moves that figure toward the median
_SPREAD = 1.55  # times the median, up to which a rise is still the tip's
_TAPER = 0.55  # the place goes as the rise to minus this power; a uniform shaft's is 1
_NEAREST = 0.4  # of the length


class ShaftContacts:
    """Most contacts are at the tip, so each one's rise is compared with the running median."""

    def __init__(self, whiskers: int, max_strain: float) -> None:
        self._usual = _USUAL_RISE * max_strain  # counts/s
        self._rises = np.zeros(whiskers)  # the steepest at the onset of each one's latest contact
        self.peaks = np.zeros(whiskers)  # counts, of the latest contact likewise
        self._free_at = np.zeros(whiskers)
        self._last: Strain | None = None
        self._touched = False

    def observe(self, strain: Strain) -> None:
        """Take the whiskers' state."""
        last, self._last = self._last, strain
        was, self._touched = self._touched, bool(strain.touching.any())
        if last is None or not self._touched or strain.t <= last.t:
            return
        begun = strain.touching & ~last.touching if was else strain.touching
        self._free_at[begun], self._rises[begun], self.peaks[begun] = last.t, 0.0, 0.0
        np.fmax(self.peaks, strain.magnitude, out=self.peaks)
        rises = (strain.magnitude - last.magnitude) / (strain.t - last.t)
        np.fmax(self._rises, rises, out=self._rises, where=strain.t - self._free_at < _ONSET)

    def places(self, whiskers: Array) -> Array:
        """The share of its length at which each of these (n,) whiskers last touched."""
        rises = self._rises[whiskers]
        self._usual *= 1 + _LEARNING * float(np.sign(rises[rises > 0] - self._usual).sum())
        return np.maximum(np.maximum(rises / (_SPREAD * self._usual), 1) ** -_TAPER, _NEAREST)
