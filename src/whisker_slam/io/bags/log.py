"""A bag as a `Log`."""

import array
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from whisker_slam.core.errors import InputError
from whisker_slam.core.poses import Trajectory
from whisker_slam.core.records import Joints, Picture, Reading, SampleBlock, Whisk
from whisker_slam.core.rigid import FULL, trajectory
from whisker_slam.core.robot import RobotModel
from whisker_slam.io import whiskeye
from whisker_slam.io.bags import stream
from whisker_slam.io.bags.bag import Bag
from whisker_slam.io.bags.roles import Roles
from whisker_slam.io.bags.timing import clock_offsets
from whisker_slam.io.log import Log
from whisker_slam.io.messages.joints import JointMerger

_NO_ODOMETRY = "odometry (nav_msgs/msg/Odometry, or a transform from an odom frame on /tf)"
_NO_TOUCH = "whisker samples or contacts (sensor_msgs/msg/PointCloud2, as docs/bags.md lays out)"
_LISTED = 12  # topics named in a message


class BagLog(Log):
    """`topics` settles any choice. Naming the samples sets the recorded contacts aside."""

    def __init__(self, path: Path, topics: Sequence[str] = ()) -> None:
        self._bag = Bag(path)
        self.path = self._bag.path
        self._roles = roles = Roles(self._bag, topics)
        self.has_samples = bool(roles.candidates["samples"])
        set_aside = "samples" in roles.chosen and "contacts" not in roles.chosen
        self.has_contacts = bool(roles.candidates["contacts"]) and not set_aside
        self.robot = self._robot_name()

    def _robot_name(self) -> str | None:
        names = {
            found[1]
            for topic in self._roles.candidates["description"]
            for message in self._roles.first_messages(topic)
            if (found := re.search(r"""<robot\s[^>]*?\bname=["']([^"']+)""", message.data))
        }
        if any(map(self._is_whiskeye, self._roles.candidates["samples"])):
            return "whiskeye"
        return names.pop() if len(names) == 1 else None

    def _is_whiskeye(self, topic: str) -> bool:
        return self._bag.contents.channels[topic].type == whiskeye.BRIDGE_U

    def _lacks(self) -> list[str]:
        lacks = [] if self._roles.candidates["odometry"] else [_NO_ODOMETRY]
        return lacks + ([] if self.has_contacts or self.has_samples else [_NO_TOUCH])

    def _holdings(self) -> str:
        contents = self._bag.contents
        held = [
            f"{topic} ({count:,} of {contents.channels[topic].type})"
            for topic, count in sorted(contents.counts.items())
            if count
        ]
        more = f" and {len(held) - _LISTED} more topics" if len(held) > _LISTED else ""
        return ", ".join(held[:_LISTED]) + more or "no messages"

    def _needed(self, role: str) -> str:
        topic = self._roles.topic(role)
        if topic is None:
            lacks = " and ".join(self._lacks()) or role
            cause = f"has nothing to map: it lacks {lacks}. It holds {self._holdings()}"
            raise InputError(self.path, cause)
        return topic

    @cached_property
    def _ahead(self) -> dict[str, float]:
        """By how many seconds each topic's clock is ahead of the common one."""
        roles, arrivals = self._roles, self._bag.contents.arrivals
        if any(map(self._is_whiskeye, roles.candidates["samples"])):
            return {}  # Its readings are timed by the recorder.
        # A whisk waits for its odometry, so its arrival says nothing if samples were recorded too.
        touch = roles.candidates["samples"] or roles.candidates["contacts"]
        used = [*touch, *filter(None, [roles.topic("odometry")]), *roles.candidates["joints"]]
        used += [*roles.candidates["truth"], *roles.cameras()]
        streams = {
            name: (
                roles.transforms[name][2] if name in roles.transforms else arrivals[name]
            ).pairs()
            for name in used
        }
        slow = [*roles.candidates["contacts"], *roles.cameras()]
        ahead = clock_offsets(self._bag, streams, slow) if touch else {}
        sensed = ahead[touch[0]] if touch else 0.0  # Contacts keep their samples' clock.
        return dict.fromkeys(roles.candidates["contacts"], sensed) | ahead

    def _poses(self, name: str, *, reckoned: bool) -> dict[str, stream.Stream]:
        # WhiskEye's base stamps by a clock of its own, and its samples are timed by the recorder's.
        stamped = not any(map(self._is_whiskeye, self._roles.candidates["samples"]))
        topic, link = (
            self._roles.transforms[name][:2] if name in self._roles.transforms else (name, None)
        )
        ahead = self._ahead.get(name, 0.0)
        full = self.full_poses
        return {
            topic: stream.poses(ahead, reckoned=reckoned, stamped=stamped, link=link, full=full)
        }

    def _path(self, topic: str, *, reckoned: bool) -> Trajectory:
        rows = array.array("d")
        for odometry in stream.read(self._bag, self._poses(topic, reckoned=reckoned)):
            rows.extend((odometry.t, *odometry.pose))
        table = np.array(rows).reshape(-1, 1 + (FULL if self.full_poses else 3))
        return trajectory(table[:, 0], table[:, 1:])

    @cached_property
    def _odometry(self) -> Trajectory:
        return self._path(self._needed("odometry"), reckoned=True)

    def _joint_streams(self, merger: JointMerger) -> dict[str, stream.Stream]:
        """One stream for every topic of joint states, since each may hold only some joints."""
        chosen = self._roles.chosen.get("joints")
        names = [chosen] if chosen else self._roles.candidates["joints"]
        usual = [name for name in names if name.endswith("joint_states")] or names
        return dict.fromkeys(usual, stream.joints(merger, self._ahead[usual[0]])) if names else {}

    def odometry(self) -> Trajectory:
        return self._odometry

    def check(self) -> None:
        if not (self.has_contacts or self.has_samples or self._roles.cameras()):
            self._needed("samples")
        self.odometry()

    def truth(self) -> Trajectory | None:
        topic = self._roles.topic("truth")
        return None if topic is None else self._path(topic, reckoned=False)

    def whisks(self) -> Iterator[Whisk]:
        topic = self._needed("contacts")
        return stream.read(self._bag, {topic: stream.whisks(self._ahead.get(topic, 0.0))})

    def pictures(self) -> Iterator[Picture]:
        cameras = enumerate(self._roles.cameras())
        streams = {topic: stream.pictures(k, self._ahead.get(topic, 0.0)) for k, topic in cameras}
        return stream.read(self._bag, streams) if streams else iter(())

    def readings(self, robot: RobotModel) -> Iterator[Reading]:
        samples = self._needed("samples")
        streams = self._poses(self._needed("odometry"), reckoned=True)
        neck = JointMerger([joint.name for joint in robot.neck])
        if self._is_whiskeye(samples):
            streams[samples] = stream.whiskeye_readings()
        else:
            streams[samples] = stream.samples(robot, self._ahead[samples])
            streams |= self._joint_streams(neck) if robot.neck else {}
        spans: dict[type, tuple[float, float]] = {}
        for reading in stream.read(self._bag, streams):
            t = float(reading.t[-1]) if isinstance(reading, SampleBlock) else reading.t
            spans[type(reading)] = spans.get(type(reading), (t, t))[0], t
            yield reading
        if robot.neck and Joints not in spans:
            cause = f"lacks a JointState with {robot.name}'s neck angles: {', '.join(neck.unheard)}"
            raise InputError(self.path, cause)
        start, end = spans.get(SampleBlock, (-math.inf, math.inf))
        for kind, (first, last) in spans.items():
            if last < start or first > end:
                raise InputError(
                    self.path,
                    f"the stamps of {samples} ({start:.3f} to {end:.3f} s) never overlap those of "
                    f"its {kind.__name__.lower()} ({first:.3f} to {last:.3f} s); use one clock",
                )

    def describe(self) -> dict[str, Any]:
        contents, missing = self._bag.contents, self._lacks()
        facts: dict[str, Any] = {
            "format": " and ".join(sorted(self._bag.formats)),
            "files": [file.name for file in self._bag.files],
            "robot": self.robot,
            "duration_s": contents.duration,
            "messages": sum(contents.counts.values()),
            "topics": dict(sorted(contents.counts.items())),
            "types": {topic: c.type for topic, c in sorted(contents.channels.items())},
            "usable": {role: found for role, found in self._roles.candidates.items() if found},
        }
        try:
            if self._roles.candidates["odometry"]:
                path = self._odometry
                facts |= {"odometry_poses": len(path), "distance_m": path.length()}
            if self.has_contacts:
                hits = [int(whisk.contacts["hit"].sum()) for whisk in self.whisks()]
                facts |= {"whisks": len(hits), "contacts": sum(hits)}
            elif self.has_samples:
                self._roles.topic("samples")
        except InputError as error:
            missing.append(error.cause)
        return facts | {"damage": self._bag.damage, "missing": missing}
