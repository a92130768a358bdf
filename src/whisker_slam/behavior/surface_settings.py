"""Settings of the behavior that follows an object's surface."""

from pydantic import Field

from whisker_slam.core.settings import Section


class SurfaceSettings(Section):
    """How a floating head feels its way round an object."""

    standoff: float = Field(0.055, gt=0, le=1)
    """Distance that the snout keeps from anything it has lately touched, m."""
    step: float = Field(0.03, gt=0, le=0.5)
    """Furthest that the snout moves in one whisk, m."""
    turn: float = Field(0.3, gt=0, le=1.5)
    """Most that the head turns in one whisk, rad."""
