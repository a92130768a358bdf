"""Settings of the exploring behavior. Its speeds are those of `behavior.fsm`."""

from pydantic import Field

from whisker_slam.core.settings import Section


class ExploreSettings(Section):
    """How information is weighed against travel."""

    horizon: float = Field(3.0, ge=0.5, le=10)
    """Longest straight run that is considered, m."""
    commitment: float = Field(0.9, gt=0)
    """Furthest that it drives before choosing again, m."""
    overhead: float = Field(0.3, gt=0)
    """Cost of making any run, in metres of travel."""
    turn_cost: float = Field(0.15, ge=0)
    """Cost of turning, in metres of travel for each radian."""
    curiosity: float = Field(0.3, gt=0)
    """Weight of untouched ground, against that of a table which is already suspected."""
    foresight: float = Field(8.0, ge=0)
    """Weight of getting nearer to information that no straight run can reach."""
    caution: float = Field(0.6, ge=0)
    """Weight of touching a known landmark again to correct the pose, against finding tables."""
    sure: float = Field(0.9, ge=0)
    """Information about the pose, nats, under which a landmark is not worth going back to."""
    press: float = Field(0.016, ge=0, le=0.04)
    """How far it presses on after a touch to feel the surface's angle, if the pose is unsure, m."""
    margin: float = Field(0.03, ge=0)
    """Room left between the robot and anything known to be solid, m."""
