"""Every setting, in one tree. YAML files, `--set` and ROS parameters all derive from it."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field

from whisker_slam.behavior.settings import BehaviorSettings
from whisker_slam.core.settings import Section
from whisker_slam.drivers.settings import DriverSettings
from whisker_slam.sensing.settings import SensingSettings
from whisker_slam.sim.settings import SimSettings
from whisker_slam.slam.graph.settings import GraphSettings
from whisker_slam.slam.grid.settings import GridSettings
from whisker_slam.slam.object_map.settings import ObjectMapSettings
from whisker_slam.slam.objects.settings import ObjectSettings
from whisker_slam.slam.ratslam.settings import RatSlamSettings

Method = Literal[
    "graph",
    "blob",
    "geometric",
    "template",
    "whisker-ratslam",
    "visual",
    "tactile",
    "vita",
    "objects",
]
"""The planar methods. `object-map` has a mapper of its own."""


class RobotSettings(Section):
    """What the robot is."""

    urdf: str = ""
    """A built-in robot's name, or a URDF or xacro file. Contacts can be mapped without one."""
    xacro: tuple[str, ...] = ()
    """Arguments for the xacro file, each as name:=value."""
    holonomic: bool = False
    """Whether the base can move sideways."""
    floating: bool = False
    """Whether the base is a head that moves in six degrees of freedom, with full poses."""


class OdometryCorrection(Section):
    """Applied to each step of odometry before mapping. `calibrate odometry` measures it."""

    forward_gain: float = Field(1.0, gt=0)
    """True forward motion for each metre reported."""
    sideways_gain: float = Field(1.0, gt=0)
    """True sideways motion for each metre reported."""
    turn_gain: float = Field(1.0, gt=0)
    """True turn for each radian reported."""
    pull: float = 0.0
    """Turn that goes unreported for each metre forward, rad/m."""


class Settings(Section):
    """The root of the tree."""

    method: Literal[Method, "object-map"] = "graph"
    """The estimator."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seeds everything that is random."""
    robot: RobotSettings = RobotSettings()
    odometry: OdometryCorrection = OdometryCorrection()
    sensing: SensingSettings = SensingSettings()
    behavior: BehaviorSettings = BehaviorSettings()
    sim: SimSettings = SimSettings()
    grid: GridSettings = GridSettings()
    graph: GraphSettings = GraphSettings()
    ratslam: RatSlamSettings = RatSlamSettings()
    objects: ObjectSettings = ObjectSettings()
    object_map: ObjectMapSettings = ObjectMapSettings()
    drivers: DriverSettings = DriverSettings()

    @property
    def full_poses(self) -> bool:
        """Whether poses have six degrees of freedom, and contacts three dimensions."""
        return self.robot.floating or self.method == "object-map"


def leaves(section: Section, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Each setting's dotted name, value and description."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, Section):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value, field.description or ""
