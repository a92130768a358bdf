"""Starts a node by its executable's name, or as `python -m whisker_slam.nodes slam_node`."""

import gc
import importlib
import importlib.util
import signal
import sys
from pathlib import Path


def start(executable: str | None = None) -> None:
    """Every node's entry point. Imports wait until here, so that a lack of ROS gets one line."""
    name, _, kind = (executable or Path(sys.argv[0]).name).rpartition("_")
    name = name.replace("ratslam_", "ratslam.")
    module = f"whisker_slam.nodes.{'drivers.' if kind == 'driver' else ''}{name}"
    if importlib.util.find_spec("rclpy") is None:
        sys.exit("error: nodes need ROS 2; source its setup.bash first")
    if not name or importlib.util.find_spec(module) is None:
        sys.exit("error: name a node, such as slam_node")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Nothing needs stopping yet.
    gc.disable()  # What imports make lasts, so searching it for garbage only slows the start.
    node = importlib.import_module(module)
    gc.freeze()
    gc.enable()
    node.main()


if __name__ == "__main__":
    start(sys.argv.pop(1) if len(sys.argv) > 1 else None)
