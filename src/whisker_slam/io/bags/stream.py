"""Decodes a bag's topics into records, with the care that the live nodes take."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.records import Joints, Odometry, Picture, Reading, SampleBlock, Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.io import whiskeye
from whisker_slam.io.bags.bag import Bag
from whisker_slam.io.bags.types import deserialise
from whisker_slam.io.messages import codec
from whisker_slam.io.messages.continuity import (
    OdometryStream,
    PoseDecoder,
    TwoPublishersError,
    WhiskStream,
)
from whisker_slam.io.messages.frames import Link, link_of
from whisker_slam.io.messages.geometry import time_of
from whisker_slam.io.messages.images import decode_picture
from whisker_slam.io.messages.joints import JointMerger
from whisker_slam.io.messages.order import BLOCK_WINDOW, FAULTS, Sequencer
from whisker_slam.io.messages.stamps import TopicClock

_MAX_REFUSED = 0.2  # share of a path's messages; more leaves gaps that would be driven blind


@dataclass
class Stream:
    """How one topic becomes records."""

    take: Callable[[Any, float], list[Any]]  # a message and when it came; returns what is ready
    order: Sequencer[Any]
    flush: Callable[[], list[Any]] = list
    menders: Sequence[Any] = ()  # each has `repairs`
    whole: bool = False  # whether nearly every message is needed
    records: int = 0
    refusals: list[str] = field(default_factory=list)  # the first only
    refused: int = 0


def read(bag: Bag, streams: Mapping[str, Stream]) -> Iterator[Any]:
    """The records of these topics, in the order recorded, up to any jump back of the clock."""
    for channel, received, data in bag.messages(streams.keys()):
        stream = streams[channel.topic]
        try:
            ready = stream.take(deserialise(channel, data), received)
            if stream.order.interleaved:
                raise TwoPublishersError("its messages are numbered in two series")
        except TwoPublishersError as error:
            raise InputError(bag.path, f"{channel.topic} {error}") from None
        except WhiskerSlamError as error:
            stream.refused += 1
            stream.refusals = stream.refusals or [f"the first at {received:.3f} s: {error}"]
            continue
        if stream.order.counts["clock jumps"]:
            cause = f"time jumps back on {channel.topic}, after {stream.records:,} messages"
            bag.note(bag.path, f"{cause}; using only what came before")
            break
        stream.records += len(ready)
        yield from ready
    for topic, stream in streams.items():
        yield from stream.flush()
        _account(bag, topic, stream)


def _account(bag: Bag, topic: str, stream: Stream) -> None:
    faults = [f"{n:,} {fault}" for fault in FAULTS if (n := stream.order.counts[fault])]
    faults += [f"{stream.refused:,} unusable ({why})" for why in stream.refusals]
    if faults and not stream.records:
        raise InputError(bag.path, f"{topic} has no usable message: {', '.join(faults)}")
    if stream.whole and stream.refused > _MAX_REFUSED * (stream.refused + stream.records):
        raise InputError(bag.path, f"{topic} has too few usable messages: {', '.join(faults)}")
    if faults:
        bag.note(bag.path, f"messages on {topic}: {', '.join(faults)}")
    for mender in stream.menders:
        for repair in mender.repairs():
            bag.note(bag.path, f"{topic} {repair}")


def poses(
    ahead: float,
    *,
    reckoned: bool,
    stamped: bool = True,
    link: Link | None = None,
    full: bool = False,
) -> Stream:
    """An `Odometry` from each pose, or from each transform along `link`.

    A path that is `reckoned` is joined up. Unless `stamped`, poses are timed as they arrived.
    """
    decode, clock, unbroken = PoseDecoder(full), TopicClock(ahead), OdometryStream()

    def take(message: Any, received: float) -> list[Odometry]:
        ready = []
        for part in [t for t in message.transforms if link_of(t) == link] if link else [message]:
            pose = decode(part, received)
            pose = clock(pose) if stamped else replace(pose, t=received)
            ready += unbroken.push(pose) if reckoned else unbroken.order.push(pose.t, None, pose)
        return ready

    menders = decode, clock, unbroken.stitch
    return Stream(take, unbroken.order, unbroken.stitch.flush, menders, whole=reckoned)


def samples(robot: RobotModel, ahead: float) -> Stream:
    """Blocks of samples."""
    order: Sequencer[SampleBlock] = Sequencer(BLOCK_WINDOW)
    clock = TopicClock(ahead)

    def take(message: Any, _: float) -> list[SampleBlock]:
        stamp = time_of(message)
        block = clock(codec.decode_samples(message, len(robot.whiskers)), stamp)
        return order.push(float(block.t[-1]) if stamp > 0 else stamp, block.seq, block)

    return Stream(take, order, order.flush, [clock])


def joints(merger: JointMerger, ahead: float) -> Stream:
    """The merger's joints, from those messages that have any of them."""
    order: Sequencer[Joints] = Sequencer()
    clock = TopicClock(ahead)

    def ordered(merged: list[Joints]) -> list[Joints]:
        return [ready for j in map(clock, merged) for ready in order.push(j.t, None, j)]

    return Stream(
        lambda message, _: ordered(merger.push(message)),
        order,
        lambda: ordered(merger.flush()),
        [clock],
    )


def whiskeye_readings() -> Stream:
    """Samples and neck angles, from WhiskEye's own message."""
    order: Sequencer[Any] = Sequencer()
    decoder = whiskeye.WhiskEyeDecoder()

    def take(message: Any, received: float) -> list[Reading]:
        ready = order.push(received, None, (message, received))
        return [reading for item in ready for reading in decoder.decode(*item)]

    return Stream(take, order)


def whisks(ahead: float) -> Stream:
    """Recorded contacts."""
    unbroken, clock = WhiskStream(), TopicClock(ahead)

    def take(message: Any, _: float) -> list[Whisk]:
        numbered = codec.decode_whisk(message)
        return unbroken.push(replace(numbered, whisk=clock(numbered.whisk)))

    return Stream(take, unbroken.order, unbroken.flush, [clock, unbroken.stitch])


def pictures(camera: int, ahead: float) -> Stream:
    """One camera's pictures. Those without a stamp take the time at which they were received."""
    order: Sequencer[Picture] = Sequencer()
    clock = TopicClock(ahead)

    def take(message: Any, received: float) -> list[Picture]:
        picture = decode_picture(message, camera)
        picture = clock(picture) if picture.t else replace(picture, t=received)
        return order.push(picture.t, None, picture)

    return Stream(take, order, menders=[clock])
