"""Settings of the embedded simulator."""

from pydantic import Field

from whisker_slam.core.settings import Section
from whisker_slam.sim.camera_settings import CameraSettings
from whisker_slam.sim.faults.settings import FaultSettings

RAISED = 0.1  # m by which `raised_for` lifts the head


class OdometryErrors(Section):
    """How dead reckoning goes wrong. Gains and pull are drawn once for each seed."""

    scale: float = Field(1.0, ge=0)
    """Multiplies every error below."""
    gain_sigma: float = Field(0.04, ge=0)
    """Spread of the forward, sideways and turning gains about 1."""
    pull_sigma: float = Field(0.02, ge=0)
    """Spread of the false turn per metre driven forward, rad/m."""
    forward_noise: float = Field(0.022, ge=0)
    """Forward noise after one metre of travel, m. Variances grow in proportion to motion."""
    sideways_noise: float = Field(0.017, ge=0)
    """Sideways noise after one metre, m. A differential drive reports none."""
    drift_noise: float = Field(0.04, ge=0)
    """Heading noise after one metre, rad."""
    turn_noise: float = Field(0.03, ge=0)
    """Heading noise after one radian of turning, rad."""


class SensorErrors(Section):
    """The follicle's Hall sensor and the shaft's dynamics. A count is one step of 16 bits."""

    gain: float = Field(4000.0, gt=0)
    """Counts for a tip pushed aside by its own length, in the small-deflection limit."""
    gain_sigma: float = Field(0.01, ge=0)
    """Spread of that gain between whiskers and seeds, as a fraction."""
    offset_sigma: float = Field(300.0, ge=0)
    """Spread of the resting levels about 32768, counts."""
    drift: float = Field(1.0, ge=0)
    """Random walk of the resting level after one second, counts."""
    noise: float = Field(6.0, ge=0)
    """White noise on each sample, counts."""
    ring_hz: float = Field(35.0, gt=0)
    """Natural frequency of a 160 mm whisker. It goes as the inverse square of length."""
    damping: float = Field(0.06, gt=0, lt=1)
    """Damping ratio in free air."""
    friction: float = Field(0.3, ge=0, le=1)
    """Coulomb friction between the shaft and a surface that it slides over."""
    self_motion: float = Field(100.0, ge=0)
    """False deflection that the motor induces, counts per radian of whisking."""
    motor_give: float = Field(0.0, ge=0, le=0.0002)
    """How far a contact holds a whisker's motor back, radians per count of deflection."""
    shake: float = Field(200.0, ge=0)
    """White shaking of the shaft by the moving base, counts per m/s."""


class SimSettings(Section):
    """The simulated arena and hardware."""

    world: str = "round"
    """A built-in world or object, room:N, cave:N or flat:N, an SDF file, an STL or OBJ mesh, a
    Nav2 map.yaml, or a text maze."""
    mesh_scale: float = Field(1.0, gt=0, le=1000)
    """Multiplies a mesh that is given as the world. It is 0.001 for one in millimetres."""
    maze_cell: float = Field(0.0, ge=0, le=10)
    """A text maze's cell, m. With 0 it is 0.18, or 0.09 for more than 16 cells a side."""
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Where the robot starts: x, y (m) and yaw (rad). Odometry starts from the same pose."""
    duration: float = Field(600.0, gt=0, le=1e6)
    """Simulated seconds."""
    raised_for: float = Field(0.0, ge=0)
    """Seconds for which an arm holds the head in free air, to calibrate, before lowering it."""
    sample_rate: int = Field(2000, ge=200, le=20_000, multiple_of=200)
    """Whisker samples a second."""
    block: float = Field(0.02, ge=0.005, le=0.2)
    """Seconds of samples in each block, which is also the control period."""
    gazebo_step: float = Field(0.002, ge=0.0002, le=0.004)
    """Seconds in each of Gazebo's physics steps, and so between its whisker samples."""
    floor_roughness: float = Field(0.0005, gt=0)
    """Grain size of the floor, m."""
    odometry: OdometryErrors = OdometryErrors()
    sensor: SensorErrors = SensorErrors()
    faults: FaultSettings = FaultSettings()
    camera: CameraSettings = CameraSettings()
