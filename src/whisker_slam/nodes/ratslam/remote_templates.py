"""Fetches the templates from the first node, for the last one to save."""

import time
from typing import Any

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.nodes.base import WhiskerNode
from whisker_slam.nodes.messages import message_class, profile
from whisker_slam.nodes.ratslam.wire import TEMPLATE_REQUESTS, TEMPLATES, decode_templates

_LONGEST_WAIT = 10.0  # s; the first node answers only after the whisks in its queue
_ASK_PERIOD, _POLL_PERIOD = 2.0, 0.02  # s


class RemoteTemplates:
    """Templates are only ever added, so a later state than the map's will do."""

    def __init__(self, node: WhiskerNode) -> None:
        self._node, self._ask = node, node.sender(TEMPLATE_REQUESTS)
        self._message: Any = None
        kind = message_class(TEMPLATES.type)
        self._reader = node.create_subscription(
            kind, TEMPLATES.name, self._keep, profile(TEMPLATES)
        )

    def _keep(self, message: Any) -> None:
        self._message = message

    def fetch(self, steps: int) -> dict[str, Array]:
        """The state after at least so many steps. It blocks, so that the map does not move on."""
        reader, began, asked = self._reader, time.monotonic(), 0
        while (waited := time.monotonic() - began) < _LONGEST_WAIT:
            # Looked at first, since a node that is ending sends its state and then goes.
            alive = self._node.count_publishers(reader.topic_name)
            with reader.handle:  # as in rclpy's `wait_for_message`, for the executor is busy
                if taken := reader.handle.take_message(reader.msg_type, False):
                    self._keep(taken[0])
            if self._message is not None:
                state, covered = decode_templates(self._message)
                if covered >= steps:
                    return state
                self._message = None
            if not alive:
                break
            if waited >= asked * _ASK_PERIOD:
                self._ask({})
                asked += 1
            time.sleep(_POLL_PERIOD)
        raise WhiskerSlamError("ratslam_templates did not hand over its templates")
