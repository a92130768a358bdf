"""The variances that our `Odometry` messages state. Filters take zero for perfect knowledge."""

import numpy as np

from whisker_slam.io.messages.geometry import Fields

Variances = tuple[float, float, float]

NOMINAL: Variances = (0.001, 0.001, 0.01)
"""Of x, y and yaw, or of their rates: the usual figures for wheels, and no measurement."""

_UNMEASURED = 1e6  # for height, roll and pitch


def with_variances(
    odometry: Fields, pose: Variances = NOMINAL, twist: Variances = NOMINAL
) -> Fields:
    """An `Odometry` with both of its covariances filled in."""
    fields = dict(odometry)
    full = "z" in odometry.get("pose", {}).get("pose", {}).get("position", {})
    for name, (x, y, yaw) in (("pose", pose), ("twist", twist)):
        covariance = np.zeros(36)
        covariance[::7] = x, y, *((y, yaw, yaw) if full else [_UNMEASURED] * 3), yaw
        fields[name] = odometry.get(name, {}) | {"covariance": covariance}
    return fields
