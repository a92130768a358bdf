"""The controller with the behavior that goes to goals."""

from typing import Any, ClassVar

from whisker_slam.nodes.base import run
from whisker_slam.nodes.controller import ControllerNode


class NavigatorNode(ControllerNode):
    NAME = "navigator"
    DEFAULTS: ClassVar[dict[str, Any]] = {"behavior.name": "goals"}


def main() -> None:
    run(NavigatorNode)
