"""Settings of the RatSLAM methods."""

from typing import Literal

from pydantic import Field, model_validator

from whisker_slam.core.settings import Section


class ViewSettings(Section):
    """How pictures become visual templates."""

    width: int = Field(60, ge=8, le=400)
    """Columns in a template, shared between the cameras."""
    height: int = Field(20, ge=1, le=300)
    """Rows in a template."""
    top: float = Field(0.0, ge=0, lt=1)
    """Where the crop begins, as a share of the picture's height."""
    bottom: float = Field(1.0, gt=0, le=1)
    """Where it ends. Leave out floor that looks the same everywhere."""
    shift: int = Field(4, ge=0)
    """Most columns by which a view slides each way over a template."""
    fov: float = Field(1.0, gt=0, le=7)
    """The angle that a template spans from side to side, rad."""

    @model_validator(mode="after")
    def _fits(self) -> "ViewSettings":
        if self.top >= self.bottom or 2 * self.shift > self.width:
            raise ValueError("top must be below bottom in value, and shift at most half the width")
        return self


class ContactPointSettings(Section):
    """How contact points become a tactile image."""

    cell: float = Field(0.022, gt=0)
    """Side of a cell, and the blur of each point, m."""
    shift: int = Field(2, ge=0, le=10)
    """Most cells by which the image slides left or right over a template."""


class MotionNoise(Section):
    """What odometry is taken to be worth. Variances grow in proportion to motion."""

    position: float = Field(0.04, gt=0)
    """After one metre, m."""
    heading: float = Field(0.08, gt=0)
    """After one metre, rad."""
    turn: float = Field(0.08, ge=0)
    """Heading noise after one radian of turning, rad."""


class PoseCellSettings(Section):
    """The attractor network, which wraps round along all three axes."""

    cells: int = Field(21, ge=9, le=128)
    """Along x, and along y."""
    headings: int = Field(36, ge=9, le=128)
    """Along the heading."""
    size: float = Field(0.05, gt=0)
    """Side of a cell, m."""
    inhibition: float = Field(0.00002, ge=0, le=0.001)
    """Taken from every cell at each step, out of a total activity of 1."""
    injection: float = Field(0.6, ge=0, le=100)
    """Activity that a recognised template adds where it was first seen."""
    gain: float = Field(1.0, ge=0, le=100)
    """Multiplies the injection. The rules set that, and a robot's own settings this."""
    agreement: float = Field(3.0, gt=0)
    """Cells within which the packet must lie for an experience to be the same one."""


class PlainThresholds(Section):
    """The papers' fixed thresholds: mean absolute differences, in standard deviations of the
    raw data. ViTa-SLAM's fused threshold is the sum of the last two.
    """

    image: float = Field(0.05, gt=0)
    """For the tactile image."""
    view: float = Field(0.07, gt=0)
    """For the view."""
    touch: float = Field(0.05, gt=0)
    """For the PFH and the SDA together."""


class RatSlamSettings(Section):
    """Shared by the methods whisker-ratslam, visual, tactile and vita."""

    rules: Literal["confirmed", "plain"] = "confirmed"
    """Whether a match needs a sequence of evidence, or only to pass a fixed threshold."""
    image: Literal["contact_points", "contact_angle", "max_angle"] = "contact_points"
    """The tactile image: the contacts seen from above, or one of two angles for each whisker."""
    spacing: float = Field(0.015, gt=0)
    """Least motion between two steps, m. A turn of one radian counts as `lever` metres."""
    lever: float = Field(0.2, gt=0)
    """Metres of travel that change the scene as much as a turn of one radian."""
    place_radius: float = Field(0.05, gt=0)
    """How near to a template the robot must be thought to be, for a match, m."""
    place_turn: float = Field(0.2, gt=0)
    """The same for its heading, rad."""
    confirmation: float = Field(10.0, ge=0, le=100)
    """Log odds against coincidence that a sequence needs, beyond what odometry makes likely."""
    probation: int = Field(12, ge=0, le=80)
    """Steps for which a new sequence must then lead, so that a look-alike has time to end."""
    kidnap: float = Field(20.0, ge=0, le=500)
    """Log odds against having been carried elsewhere, just after losing a known route."""
    overrule: float = Field(200.0, ge=0, le=500)
    """The same on new ground, where a likeness that odometry rules out is usually a look-alike."""
    resolution: float = Field(0.02, gt=0)
    """Side of a cell in the map image, m."""
    view: ViewSettings = ViewSettings()
    contact_points: ContactPointSettings = ContactPointSettings()
    noise: MotionNoise = MotionNoise()
    pose_cells: PoseCellSettings = PoseCellSettings()
    thresholds: PlainThresholds = PlainThresholds()
