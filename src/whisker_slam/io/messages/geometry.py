"""Stamps, poses, transforms and grids."""

import math
from typing import Any

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import is_full, unit
from whisker_slam.io.orientation import yaw_of

Fields = dict[str, Any]
"""A message's fields by name, nested as the message is. Those left out keep their defaults."""

_HALF_TURN = 3.141592653589  # pi, rounded down to 12 places
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))  # x, y and yaw in a 6 by 6 covariance


class MessageError(WhiskerSlamError):
    """A message of the right type that cannot be used."""


def nanoseconds(t: float) -> int:
    """Exact, where multiplying a Unix time by 1e9 would round."""
    whole = math.floor(t)
    return whole * 10**9 + round((t - whole) * 1e9)


def stamp(t: float) -> Fields:
    """A `Time`."""
    sec, nanosec = divmod(nanoseconds(t), 10**9)
    if not -(2**31) <= sec < 2**31:
        raise MessageError(f"the time {t:.0f} s does not fit a ROS stamp; times are in seconds")
    return {"sec": sec, "nanosec": nanosec}


def header(t: float, frame: str) -> Fields:
    """A `Header`."""
    return {"stamp": stamp(t), "frame_id": frame}


def time_of(message: Any) -> float:
    """A message's stamp, in seconds. Dividing integers rounds once, so times come back exactly."""
    time = message.header.stamp
    return (int(time.sec) * 10**9 + int(time.nanosec)) / 10**9


def encode_pose(pose: Array) -> Fields:
    """A `Pose` from x, y and yaw, or from a full pose."""
    if is_full(pose):
        place, quaternion = pose[:3].tolist(), pose[3:].tolist()
        return {
            "position": dict(zip("xyz", place, strict=True)),
            "orientation": dict(zip("xyzw", quaternion, strict=True)),
        }
    x, y, yaw = map(float, pose)
    turn = {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
    return {"position": {"x": x, "y": y}, "orientation": turn}


def decode_pose(pose: Any, full: bool = False) -> Array:
    """The x, y and yaw of a `Pose` or a `Transform`, whose quaternion may have any length.

    With `full`, the full pose.
    """
    moved = hasattr(pose, "translation")
    place, q = (pose.translation, pose.rotation) if moved else (pose.position, pose.orientation)
    yaw = math.atan2(*yaw_of(q.x, q.y, q.z, q.w))
    if not math.isfinite(place.x + place.y + yaw + (place.z if full else 0)):
        raise MessageError("its pose holds a value that is not a finite number")
    if full:
        return np.append([place.x, place.y, place.z], unit(np.array([q.x, q.y, q.z, q.w])))
    # Rounded, so that further trips through a quaternion, as in a replay, change no bit.
    yaw = min(max(round(yaw, 12), -_HALF_TURN), _HALF_TURN)
    return np.array([place.x, place.y, yaw])


def encode_stamped_pose(t: float, pose: Array, frame: str) -> Fields:
    """A `PoseStamped`."""
    return {"header": header(t, frame), "pose": encode_pose(pose)}


def encode_belief(t: float, pose: Array, covariance: Array, frame: str) -> Fields:
    """A `PoseWithCovarianceStamped`, from a (3, 3) covariance of x, y and yaw."""
    full = np.zeros((6, 6))
    full[_PLANAR] = covariance
    belief = {"pose": encode_pose(pose), "covariance": full.ravel()}
    return {"header": header(t, frame), "pose": belief}


def decode_belief(message: Any) -> tuple[Array, Array]:
    """The pose and the (3, 3) covariance in a `PoseWithCovarianceStamped`."""
    covariance = np.reshape(message.pose.covariance, (6, 6))[_PLANAR]
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance).min() < -1e-9:
        raise MessageError("its covariance is not finite and positive")
    return decode_pose(message.pose.pose), covariance


def encode_transform(t: float, pose: Array, parent: str, child: str) -> Fields:
    """A `TFMessage` that puts the frame `child` at `pose` in the frame `parent`."""
    fields = encode_pose(pose)
    transform = {"translation": fields["position"], "rotation": fields["orientation"]}
    stamped = {"header": header(t, parent), "child_frame_id": child, "transform": transform}
    return {"transforms": [stamped]}


def encode_grid(t: float, grid: OccupancyGrid, frame: str) -> Fields:
    """An `OccupancyGrid` of 0, 100 and -1: the three values that a saved map holds."""
    rows, columns = grid.probability.shape
    cells = np.full((rows, columns), -1, np.int8)
    cells[grid.free], cells[grid.occupied] = 0, 100
    info = {
        "map_load_time": stamp(t),
        "resolution": float(grid.resolution),
        "width": columns,
        "height": rows,
        "origin": encode_pose(np.array([*grid.origin, 0.0])),
    }
    return {"header": header(t, frame), "info": info, "data": cells.ravel()}


def decode_grid(message: Any) -> OccupancyGrid:
    """The grid in an `OccupancyGrid`, which must be aligned with its frame's axes."""
    info, cells = message.info, np.asarray(message.data, np.int8)
    x, y, yaw = decode_pose(info.origin).tolist()
    if not (0 < info.resolution < math.inf and 0 < cells.size == info.width * info.height):
        raise MessageError("its size and resolution do not fit its data")
    if abs(yaw) > 1e-6:
        raise MessageError("its origin is rotated")
    probability = np.where(cells < 0, np.float32(np.nan), cells / np.float32(100))
    return OccupancyGrid(probability.reshape(info.height, -1), float(info.resolution), (x, y))
