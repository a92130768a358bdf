"""Settings for turning samples into contacts."""

from typing import Literal

from pydantic import Field, PositiveFloat

from whisker_slam.core.settings import Section


class SensingSettings(Section):
    """A count is the unit in which the deflections arrive."""

    cutoff_hz: float = Field(17.0, gt=0)
    """Low-pass filter that takes out ringing and the body's shaking."""
    threshold_sigmas: float = Field(8.0, gt=0)
    """Contact threshold, in standard deviations of a whisker's filtered free-air noise."""
    min_threshold: float = Field(0.0, ge=0)
    """Least contact threshold, counts. Set it above the shaking that driving causes."""
    creep: float = Field(0.01, ge=0, lt=0.5)
    """Share of a contact's peak that a follicle may still read for a while after it lets go."""
    min_contact: float = Field(0.028, gt=0, le=1)
    """Seconds that a deflection must last, in one direction, to be a contact."""
    baseline_time: float = Field(3.0, gt=0)
    """Time constant with which the resting level follows drift, s."""
    strong_drift: bool = False
    """Follow each channel's trend too, and weigh it by its own noise. For fixed whiskers."""
    calibration_time: float = Field(2.6, ge=0.5, le=60)
    """Seconds in free air from which a whisker calibrates itself."""
    blocked_ratio: float = Field(10.0, gt=0)
    """A calibration is refused if its slow residual passes this many times its fast one."""
    stuck_time: float = Field(15.0, gt=0)
    """Seconds of unchanging contact after which a whisker is taken to be stuck."""
    dead_time: float = Field(1.0, gt=0)
    """Longest that a working whisker's reading stays the same, s. Raise it for a coarse board."""
    full_scale: tuple[float, float] = (0.0, 65535.0)
    """The readings at which the sensor saturates, counts."""
    report_period: float = Field(0.5, ge=0.02, le=10)
    """Seconds between reports from whiskers that do not whisk."""
    skip_reversing: bool = False
    """Send no reports while backing up, since they would count the same surface twice."""
    slide_spacing: float = Field(0.01, ge=0.001, le=1)
    """Motion between the contacts that a sliding whisker reports, m."""
    slide_at_tip: bool = False
    """Report slides even without a slide model, with every contact at the tip."""
    shaft_contacts: bool = False
    """Tell a contact on a moving whisker's shaft by its stiffness. Always so when navigating."""
    sweep_lines: int = Field(4, ge=1, le=20)
    """Free lines reported for each whisker in each whisk."""
    sweep_summary: bool = False
    """Add each moving whisker's angles, slope and strain to its rows, for tactile templates."""
    surface_angle: Literal["none", "geometric", "template"] = "none"
    """How to tell a surface's angle: from two contacts, or from calibrated templates."""
    stiffness_curve: tuple[tuple[PositiveFloat, PositiveFloat], ...] = ()
    """For a floating head: pairs of counts for each radian pressed, and the share of a whisker's
    length at which a contact is that stiff. With none, every contact is put at the tip."""
    calibration: tuple[str, ...] = ()
    """Files saved by `whisker-slam calibrate`. A later file overrides an earlier of its kind."""
