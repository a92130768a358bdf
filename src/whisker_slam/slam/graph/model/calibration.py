"""What the estimator learns about the robot, and the building, while it maps."""

from dataclasses import dataclass, field, replace

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.common.odometry import OdometryModel

TYPICAL_REACH = 0.16  # m, of a whisker
_FIRST_CONTACT_SIGMA = 0.045  # scales
_FIRST_MOUNTING_SIGMA = 0.02  # rad, and the same share of a whisker's length


def scale_from_reach(reach: float) -> float:
    """The size of a mappable surface. Furniture does not grow with the sensor, hence the root."""
    return min(reach, float(np.cbrt(reach * TYPICAL_REACH**2)))


@dataclass(frozen=True)
class Calibration:
    """Lengths are in metres. Arrays with a row per whisker have them in order of appearance.

    Their first row is for hits that need no correction, such as those of a saved map.
    """

    reach: float  # of the whiskers
    scale: float  # the length that every threshold is a multiple of
    contact_sigma: float  # of a hit across its surface
    odometry: OdometryModel = field(default_factory=OdometryModel)
    # What a carpet's nap adds to the reported motion, per metre driven, in the map frame.
    drift: Array = field(default_factory=lambda: np.zeros(2))
    # How late odometry's stamps are, s. Its two parts multiply the velocities before and after.
    lag: Array = field(default_factory=lambda: np.zeros(2))
    # Per whisker: the turn about its base, rad, and the share of its length, that correct a hit.
    mounting: Array = field(default_factory=lambda: np.zeros((1, 2)))
    mounting_sigma: Array = field(default_factory=lambda: np.full(2, _FIRST_MOUNTING_SIGMA))
    # Per whisker: the share of its unconfirmed hits that the rest of the log contradicts.
    false_share: Array = field(default_factory=lambda: np.zeros(1))
    axis: float | None = None  # rad in the map frame; the building's, if its walls are square
    known_bias: Array | None = None  # odometry's, as it was when the map in use was made

    @classmethod
    def guess(cls, reach: float, scale: float | None, bias: Array | None = None) -> "Calibration":
        """The figures to start from."""
        scale = scale or scale_from_reach(reach)
        odometry = OdometryModel() if bias is None else OdometryModel(bias)
        return cls(reach, scale, _FIRST_CONTACT_SIGMA * scale, odometry, known_bias=bias)

    def with_whiskers(self, count: int) -> "Calibration":
        """With at least `count` rows in the arrays that have one per whisker."""
        more = count - len(self.mounting)
        if more <= 0:
            return self
        mounting = np.pad(self.mounting, ((0, more), (0, 0)))
        return replace(self, mounting=mounting, false_share=np.pad(self.false_share, (0, more)))
