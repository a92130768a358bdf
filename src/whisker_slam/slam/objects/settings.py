"""Settings of the `objects` method."""

import math
from typing import Literal

from pydantic import Field, field_validator

from whisker_slam.core.settings import Section


class TableKind(Section):
    """One entry of the catalogue: four square legs at the corners of a rectangle."""

    name: str = Field(min_length=1, max_length=60)
    width: float = Field(ge=0.1, le=3)
    """Between the centres of two legs, along the table's x axis, m."""
    depth: float = Field(ge=0.1, le=3)
    """The same along its y axis, m."""
    leg: float = Field(0.06, ge=0.02, le=0.3)
    """Side of a leg, m."""
    texture: float | None = None
    """The number that the texture calibration gives its legs, if it is known."""

    @property
    def symmetry(self) -> float:
        """The least turn that leaves it looking the same, rad."""
        return math.pi / 2 if self.width == self.depth else math.pi


class PaperSettings(Section):
    """The constants of Fox et al. (2012), section 3.3, for `rules: paper`."""

    unit: float = Field(0.14, gt=0)
    """The paper's unstated unit of length, m. We take it to be one whisker."""
    memory: int = Field(7, ge=1, le=100)
    """Shapelets in the working memory."""
    table_prior: float = Field(0.4, gt=0)
    """c_T, the density of a table."""
    leg_prior: float = Field(0.1, gt=0)
    """c_L, the density of a leg that has no table."""
    shapelet_prior: float = Field(0.05, gt=0)
    """c_S, the density of a shapelet that has no leg."""
    missing_leg: float = Field(0.3, gt=0, le=1)
    """Penalty factor for each leg that a table lacks."""
    shared_corner: float = Field(0.1, gt=0, le=1)
    """Penalty factor for two legs on one corner."""
    overlap: float = Field(0.1, gt=0, le=1)
    """Penalty factor for two legs, or two tables, in one place."""
    position_sigma: float = Field(0.2, gt=0)
    """Spread of a child about its parent, and of a leg's width, in units."""
    angle_sigma: float = Field(math.pi / 32, gt=0)
    """The same for angles, rad."""
    volume: float = Field(0.4, gt=0)
    """δ³, the volume of poses that one hypothesis stands for."""
    temperatures: int = Field(20, ge=1, le=40)
    """Sweeps in one inference. Sweep i has the temperature exp(7.5 - 0.5 i)."""


class ObjectSettings(Section):
    """What may be in the arena, and how far to trust each touch."""

    rules: Literal["lasting", "paper"] = "lasting"
    """One lasting map with walls and negative evidence, or the paper's montage of guesses."""
    poses: Literal["slam", "landmarks", "graph", "odometry"] = "slam"
    """What places the touches. slam is landmarks for a robot with fixed whiskers, else graph."""
    hypotheses: int = Field(40, ge=1, le=100)
    """Ways of matching touches to landmarks that are kept. A finished log gets six times more."""
    square_walls: float = Field(0.7, ge=0, lt=1)
    """Prior chance that a landmark wall is square with another. Unused with `leg_angles`."""
    tables: tuple[TableKind, ...] = Field(
        (
            TableKind(name="table", width=0.5, depth=0.5),
            TableKind(name="desk", width=0.75, depth=0.5),
            TableKind(name="stool", width=0.35, depth=0.35, leg=0.05),
        ),
        min_length=1,
        max_length=20,
    )
    """The catalogue: each has a name, width and depth, and may have a leg and a texture."""
    table_rate: float = Field(0.2, gt=0, le=10)
    """Tables expected in a square metre, at first shared equally among the kinds."""
    post_rate: float = Field(0.02, gt=0, le=10)
    """The same for legs that belong to no table."""
    wall_rate: float = Field(0.4, gt=0, le=10)
    """The same for straight pieces of wall."""
    clutter: float = Field(0.002, gt=0, le=1)
    """Chance that a whisker reports a touch that no object explains."""
    pose_sigma: float = Field(0.01, ge=0.003, le=0.1)
    """Error in where one touch is placed relative to those round it, m."""
    range_sigma: float = Field(0.01, gt=0)
    """Error along the whisker, for a contact that states none, m."""
    range_bias: float = Field(0.0, ge=-0.1, le=0.1)
    """How far short a measured distance falls on a table's leg, m. It adds to the error too."""
    normal_sigma: float = Field(0.15, gt=0)
    """Error of a surface angle, for a contact that states none, rad."""
    leg_angles: bool = True
    """Whether surface angles hold on legs. Those from templates of a wall do not."""
    texture_sigma: float = Field(0.2, gt=0)
    """Error of a texture, in the units of its number."""
    moves: int = Field(4000, ge=200, le=1_000_000)
    """Proposals in one inference step."""
    confidence: float = Field(0.7, gt=0.5, le=1)
    """Probability from which a table is put on the map."""
    paper: PaperSettings = PaperSettings()

    @field_validator("tables")
    @classmethod
    def _distinct(cls, tables: tuple[TableKind, ...]) -> tuple[TableKind, ...]:
        if len({kind.name for kind in tables}) < len(tables):
            raise ValueError("two kinds of table have the same name")
        for kind in tables:
            if kind.leg >= min(kind.width, kind.depth):
                raise ValueError(f"the legs of '{kind.name}' are so thick that they meet")
        return tables
