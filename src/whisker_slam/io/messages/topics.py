"""The name, type and quality of service of each topic that stages share."""

from dataclasses import dataclass

CLOUD = "sensor_msgs/msg/PointCloud2"
JOINT_STATE = "sensor_msgs/msg/JointState"
_BACKLOG = 3000  # a minute at 50 Hz, so that a reader that stalls loses nothing


@dataclass(frozen=True)
class Topic:
    """Every topic is reliable. A latched one also reaches those who subscribe later."""

    name: str
    type: str
    depth: int = 10
    latched: bool = False


SAMPLES = Topic("whiskers/samples", CLOUD, _BACKLOG)
ODOMETRY = Topic("odom", "nav_msgs/msg/Odometry", _BACKLOG)
JOINTS = Topic("joint_states", JOINT_STATE, _BACKLOG)
BUMPER = Topic("bumper", "std_msgs/msg/Bool")
TRUTH = Topic("ground_truth", "geometry_msgs/msg/PoseStamped", _BACKLOG)
DESCRIPTION = Topic("robot_description", "std_msgs/msg/String", 1, latched=True)

STRAIN = Topic("whiskers/strain", CLOUD, 1)
CONTACTS = Topic("contacts", CLOUD, _BACKLOG)

POSE = Topic("pose", "geometry_msgs/msg/PoseWithCovarianceStamped", 100)
LOST = Topic("lost", "std_msgs/msg/Bool", 1, latched=True)
MAP = Topic("map", "nav_msgs/msg/OccupancyGrid", 1, latched=True)

TWIST = Topic("cmd_vel", "geometry_msgs/msg/Twist", 1)
STAMPED_TWIST = Topic("cmd_vel", "geometry_msgs/msg/TwistStamped", 1)
NECK_COMMAND = Topic("neck/command", JOINT_STATE, 1)
WHISKER_COMMAND = Topic("whiskers/command", JOINT_STATE, 1)

TF = Topic("/tf", "tf2_msgs/msg/TFMessage", 100)
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock", 1)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
