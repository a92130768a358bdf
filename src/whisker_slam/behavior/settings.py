"""Settings of the behaviors."""

from typing import Any, Literal

from pydantic import Field, model_validator

from whisker_slam.behavior.circuit_settings import CircuitSettings
from whisker_slam.behavior.explore_settings import ExploreSettings
from whisker_slam.behavior.navigation.settings import WHISK_PERIOD, NavigationSettings
from whisker_slam.behavior.surface_settings import SurfaceSettings
from whisker_slam.core.settings import Section

_NAVIGATING = ("survey", "goals")


class WhiskingSettings(Section):
    """The sweep of whiskers that have motors."""

    period: float = Field(1.3, ge=0.1, le=3.5)
    """Seconds for one whisk. For the behaviors `survey` and `goals` the default is 0.5."""
    retracted: float = -0.6
    """Rearmost angle, rad."""
    protracted: float = 0.7
    """Foremost angle, rad."""
    rcp: bool = False
    """Rapid cessation of protraction: a whisker that touches something stops pressing on it."""
    rcp_strain: float = Field(400.0, gt=0)
    """Mean deflection that would cut a whisk's amplitude to nothing, counts."""
    yield_strain: float = Field(0.0, ge=0)
    """Deflection at which a whisker gives way and waits for the sweep, counts. Zero is never."""
    compliant: bool = False
    """Give way to the side that is pushed, and never force past. Always so when navigating."""


class AttentionSettings(Section):
    """Shrewbot's model of tactile attention."""

    max_step: float = Field(0.08, gt=0, le=0.5)
    """Furthest that the fovea moves in one whisk, m. Keep it within the whiskers' reach."""
    max_turn: float = Field(0.6, gt=0, le=1.5)
    """Most that the head turns in one whisk, rad."""
    standoff: float = Field(0.125, gt=0)
    """Distance that the fovea keeps from anything it has touched, m."""
    noise: float = Field(0.35, gt=0)
    """Salience of empty space ahead, where a contact's is 1."""
    inhibition_radius: float = Field(0.09, gt=0)
    """Size of the patch that a visit makes uninteresting, m."""
    inhibition_time: float = Field(20.0, gt=0)
    """Time constant with which that wears off, s."""
    interest_time: float = Field(40.0, gt=0)
    """Mean seconds of following a surface before losing interest in it."""
    max_strain: float = Field(6000.0, gt=0)
    """Deflection past which the head's next move is away from that whisker, counts."""
    flinch_strain: float = Field(0.0, ge=0)
    """A lower one at which it does so, and first undoes the move that caused it. Zero is never."""
    trap_time: float = Field(25.0, gt=0)
    """Seconds near one spot after which the robot backs out the way it came."""


class FsmSettings(Section):
    """CrunchBot's state machine and body whisk. The speeds and turns are the papers'."""

    speed: float = Field(0.05, gt=0, le=0.5)
    """In FWD1 and BACK, m/s."""
    slow_speed: float = Field(0.02, gt=0, le=0.5)
    """In FWD2, m/s."""
    turn_rate: float = Field(0.3, gt=0, le=2)
    """In TURN, rad/s."""
    step: float = Field(0.5, gt=0)
    """Seconds in one step of FWD1, FWD2 or BACK."""
    abort_strain: float = Field(1500.0, gt=0)
    """Deflection at which the robot backs off at once, counts."""
    small_turn: float = 0.4398
    """The turn that follows a wall, rad (0.14 pi)."""
    large_turn: float = 0.9425
    """Mean of the turn that leaves one, rad (0.3 pi)."""
    large_turn_sigma: float = Field(0.7854, ge=0)
    """Its spread, rad (0.25 pi)."""
    large_turn_share: float = Field(0.5, ge=0, le=1)
    """How often the large turn is drawn."""
    whisk_rate: float = Field(0.1309, gt=0, le=1)
    """Turning rate in a body whisk, rad/s (pi / 24)."""
    whisk_time: float = Field(0.6, gt=0)
    """Seconds for which a body whisk presses on after it touches."""
    trap_time: float = Field(60.0, gt=0)
    """Seconds near one spot after which the robot backs out the way it came."""


class BehaviorSettings(Section):
    """How the robot explores."""

    name: Literal[
        "attention", "fsm", "body_whisk", "circuit", "explore", "surface", "survey", "goals", "none"
    ] = "fsm"
    """Which behavior drives."""
    whisking: WhiskingSettings = WhiskingSettings()
    attention: AttentionSettings = AttentionSettings()
    fsm: FsmSettings = FsmSettings()
    circuit: CircuitSettings = CircuitSettings()
    explore: ExploreSettings = ExploreSettings()
    surface: SurfaceSettings = SurfaceSettings()
    navigation: NavigationSettings = NavigationSettings()

    @property
    def navigates(self) -> bool:
        """Whether the behavior steers by an estimator's pose and map."""
        return self.name in _NAVIGATING

    @model_validator(mode="before")
    @classmethod
    def _whisk_faster_to_navigate(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("name") in _NAVIGATING:
            whisking = given.get("whisking", {})
            if isinstance(whisking, dict):
                return given | {"whisking": {"period": WHISK_PERIOD} | whisking}
        return given
