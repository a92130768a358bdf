"""Settings of the graph estimator."""

from pydantic import Field

from whisker_slam.core.settings import Section


class GraphSettings(Section):
    """The graph estimator. It learns its noise figures and the odometry's bias from the log."""

    scale: float | None = Field(None, gt=0)
    """Size of the smallest surface worth mapping, m. By default it follows the whiskers' reach."""

    cluttered: bool | None = None
    """Correct odometry by scan matching, given 8 rays or more. By default, for rays over 1 m."""

    resolution: float | None = Field(None, gt=0)
    """Side of a map cell, m. By default an eighth of the scale."""

    same_robot: bool | None = None
    """Localise with the odometry's bias that was learned with the map. By default, to navigate."""

    active_surfaces: int = Field(120, ge=8, le=1000)
    """Has no effect: any number of surfaces can be recognised again."""

    merge_evidence: float = Field(3.0, gt=0)
    """Has no effect: loops are closed when the whole graph then fits better."""

    review_growth: float = Field(0.2, ge=0.02, le=10)
    """The whole graph is solved again each time the log has grown by this fraction."""

    search_particles: int = Field(6000, ge=100, le=1_000_000)
    """Poses tried at once while the body is lost."""
