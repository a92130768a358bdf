"""Settings of a fixed circuit."""

from pydantic import Field, field_validator

from whisker_slam.core.settings import Section


class WobbleSettings(Section):
    """Smooth random departures from the circuit, so that no two laps are the same."""

    position: float = Field(0.0, ge=0, le=0.2)
    """Standard deviation along x, and again along y, m."""
    heading: float = Field(0.0, ge=0, le=0.5)
    """Standard deviation, rad."""
    speed: float = Field(0.0, ge=0, le=0.15)
    """Standard deviation, as a share of the speed."""


class CircuitSettings(Section):
    """A closed path from wherever the robot starts: a polygon, or a circle."""

    waypoints: tuple[float, ...] = (0.96, 0.0, 0.96, -0.62, 0.0, -0.62)
    """The other corners as x, y, x, y..., in the starting pose's frame, m."""
    radius: float = Field(0.0, ge=0)
    """Above zero, circle a point this far behind the start instead, facing outward, m."""
    laps: tuple[int, ...] = Field((1,), min_length=1, max_length=10_000)
    """Each lap's direction: 1 for the waypoints' order or an anticlockwise circle, -1 for back."""
    speed: float = Field(0.04, gt=0, le=0.5)
    """Along the path, m/s."""
    turn_rate: float = Field(0.4, gt=0, le=2)
    """At the corners, rad/s."""
    turning: bool = True
    """Face along each side of the polygon. Otherwise keep one heading, which winds up no cable."""
    feedback: bool = False
    """Steer by odometry, as suits a real arm. Otherwise the commands are taken to be obeyed."""
    wobble: WobbleSettings = WobbleSettings()

    @field_validator("waypoints")
    @classmethod
    def _in_pairs(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) % 2:
            raise ValueError("give an x and a y for each corner")
        return values

    @field_validator("laps")
    @classmethod
    def _directions(cls, values: tuple[int, ...]) -> tuple[int, ...]:
        if set(values) - {1, -1}:
            raise ValueError("give 1 or -1 for each lap, such as [1, 1, -1]")
        return values
