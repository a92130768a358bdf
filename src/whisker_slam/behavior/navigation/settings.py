"""Settings of surveying and of going to goals."""

from typing import Any

from pydantic import Field, field_validator

from whisker_slam.behavior.navigation.goals import Goal
from whisker_slam.core.settings import Section

WHISK_PERIOD = 0.5  # s, unless one is set. Speed is limited by how often the way ahead is swept.


class NavigationSettings(Section):
    """For the behaviors `survey` and `goals`."""

    goals: tuple[str, ...] = ()
    """Places to visit in turn, after any survey: each 'X,Y', 'X,Y,YAW' or 'home'. Map frame."""
    time_budget: float = Field(0.0, ge=0)
    """Seconds within which a survey is back home. With 0, a simulation's duration, or no limit."""
    speed: float = Field(0.13, gt=0, le=0.5)
    """Fastest that the base or the head moves, m/s. Slow whisking lowers it."""
    margin: float = Field(0.055, ge=0.02, le=0.5)
    """Gap that the base keeps from what has been touched, m."""
    tolerance: float = Field(0.15, gt=0)
    """Furthest from a goal that counts as reaching it, if a surface is in the way, m."""
    coastal: bool = True
    """Plan for the pose's uncertainty, brushing known surfaces. If false, take the shortest way."""
    max_detour: float = Field(1.45, ge=1, le=5)
    """Longest that such a plan may be, as a multiple of the shortest."""
    max_drift: float = Field(0.25, gt=0)
    """Growth of the position's sigma at which a survey returns to a known corner, m."""
    max_blind: float = Field(4.2, gt=0)
    """Travel away from long mapped surfaces at which it does so too, m. A turn counts as travel."""
    refine: bool = True
    """Once the map is complete, go round its walls and objects again, to make it accurate."""
    gauge_time: float = Field(360.0, ge=0)
    """Seconds for which a survey swings at walls, to measure the map's scale."""
    search_time: float = Field(600.0, gt=0)
    """Seconds for which a lost robot follows surfaces before it gives up a goal."""

    @field_validator("goals", mode="before")
    @classmethod
    def _as_texts(cls, goals: Any) -> Any:
        """YAML reads `[1, 2]` as numbers, and `[[1, 2], home]` as a list within a list."""
        if not isinstance(goals, list | tuple):
            return goals
        if goals and all(isinstance(part, int | float) for part in goals):
            goals = [goals]
        texts = [",".join(map(str, g)) if isinstance(g, list | tuple) else str(g) for g in goals]
        for text in texts:
            Goal.parse(text)
        return texts
