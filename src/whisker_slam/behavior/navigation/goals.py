"""Goals as users write them, and how they ended."""

import math
from dataclasses import dataclass

_FURTHEST = 1e7  # m: UTM's coordinates fit


@dataclass(frozen=True)
class Goal:
    """A place in the map frame, or home: where the robot first knew its pose."""

    position: tuple[float, float] | None = None  # m; None for home
    yaw: float | None = None  # rad to face on arriving, if it matters

    @classmethod
    def parse(cls, text: str) -> "Goal":
        """From `X,Y`, `X,Y,YAW` or `home`. Raises ValueError with the cause."""
        if text.strip().lower() == "home":
            return cls()
        try:
            values = [float(part) for part in text.strip(" \t()[]").replace(",", " ").split()]
        except ValueError:
            values = []
        if len(values) not in (2, 3) or not all(abs(value) < _FURTHEST for value in values):
            raise ValueError(
                f"'{text[:40]}' is not X,Y or X,Y,YAW, in metres and radians, or 'home'"
            )
        x, y, *yaw = values
        return cls((x, y), math.remainder(yaw[0], math.tau) if yaw else None)

    def __str__(self) -> str:
        return "home" if self.position is None else "x={:.2f}, y={:.2f}".format(*self.position)


@dataclass(frozen=True)
class Outcome:
    """How a goal ended, by the robot's own belief."""

    goal: Goal
    reached: bool
    cause: str  # why not
    began: float  # s
    ended: float

    def __str__(self) -> str:
        if self.reached:
            return f"reached {self.goal} in {self.ended - self.began:.0f} s"
        return f"did not reach {self.goal}: {self.cause}"
