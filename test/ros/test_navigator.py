"""The navigator in the whole stack: simulator, sensing, mapper and guard, over DDS."""

import math
from dataclasses import replace

import numpy as np
from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient

from whisker_slam.io.messages import topics
from whisker_slam.io.messages.geometry import decode_pose, encode_stamped_pose
from whisker_slam.io.messages.topics import Topic
from whisker_slam.nodes.messages import fill


def test_the_robot_goes_to_rviz_and_nav2_goals_and_home(ros, tmp_path):
    (parameters := tmp_path / "parameters.yaml").write_text(
        "/**:\n  ros__parameters:\n    sim: {sample_rate: 400, world: square_large}\n"
    )
    truth = ros.collect(replace(topics.TRUTH, depth=1))
    plans = ros.collect(Topic("plan", "nav_msgs/msg/Path", latched=True))
    outcomes = ros.collect(Topic("goal_outcome", "std_msgs/msg/String", latched=True))
    nodes = ros.launch("sim", navigate="goals", params_file=parameters)
    assert "guard_node" in nodes and "controller_node" not in nodes
    ros.wait_for_status("/navigator", "message", lambda text: "waiting for a goal" in text)
    assert [info.node_name for info in ros.node.get_publishers_info_by_topic("/cmd_vel")] == [
        "guard"
    ]

    def away(place):
        return math.dist(decode_pose(truth[-1].pose)[:2], place)

    send = ros.sender(Topic("goal_pose", "geometry_msgs/msg/PoseStamped"))
    send(encode_stamped_pose(0.0, np.zeros(3), "base_link"))
    ros.wait_for_status("/navigator", "rejected", 1)
    send(encode_stamped_pose(0.0, np.array([0.5, 0.15, 0.3]), "map"))
    ros.wait(lambda: outcomes, "it arrives")
    assert outcomes[0].data.startswith("reached x=0.50") and away((0.5, 0.15)) < 0.12
    plan = next(plan for plan in plans if plan.poses)
    assert plan.header.frame_id == "map"
    assert math.dist(decode_pose(plan.poses[-1].pose)[:2], (0.5, 0.15)) < 1e-6
    assert ros.call("/navigator/go_home").success
    ros.wait(lambda: outcomes[-1].data.startswith("reached home"), "it comes home")
    assert away((0, 0)) < 0.15

    client, feedback = ActionClient(ros.node, NavigateToPose, "navigate_to_pose"), []
    ros.wait(client.server_is_ready, "the action is offered")

    def ask(x, y, frame="map"):
        fields = {"pose": encode_stamped_pose(0.0, np.array([x, y, 3.0]), frame)}
        asked = client.send_goal_async(fill(NavigateToPose.Goal(), fields), feedback.append)
        ros.wait(asked.done, "the goal is considered")
        return asked.result()

    def result(handle):
        ros.wait((answer := handle.get_result_async()).done, "the action ends")
        return answer.result()

    assert not ask(0, 0, "odom").accepted
    refused = result(ask(5000, 0))
    assert refused.status == GoalStatus.STATUS_ABORTED and "too large" in refused.result.error_msg
    handle = ask(-1.0, 0.0)
    assert 0.5 < ros.wait(lambda: feedback, "feedback")[0].feedback.distance_remaining < 2.5
    handle.cancel_goal_async()
    assert result(handle).status == GoalStatus.STATUS_CANCELED
    assert result(ask(-0.2, 0.0)).status == GoalStatus.STATUS_SUCCEEDED

    handle = ask(0.7, 0.0)
    ros.wait_for_status("/navigator", "message", lambda text: "x=0.70" in text)
    assert ros.call("/navigator/cancel").message == "cancelled"
    assert "cancelled" in result(handle).result.error_msg
