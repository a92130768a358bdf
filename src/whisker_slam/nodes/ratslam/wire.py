"""What passes between the three nodes, as standard messages."""

import io
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.io.messages.geometry import Fields, MessageError, time_of
from whisker_slam.io.messages.tables import decode_table, encode_table
from whisker_slam.io.messages.topics import CLOUD, CONTACTS, Topic
from whisker_slam.slam.ratslam.records import Match, Placement

RECOGNITIONS = Topic("ratslam/recognitions", CLOUD, CONTACTS.depth)
ACTIONS = Topic("ratslam/actions", CLOUD, CONTACTS.depth)
PLACEMENTS = Topic("ratslam/placements", CLOUD)
TEMPLATE_REQUESTS = Topic("ratslam/template_requests", "std_msgs/msg/Empty", 1)
TEMPLATES = Topic("ratslam/templates", "std_msgs/msg/UInt8MultiArray", 1)

LINE_COLUMNS = ("base_x", "base_y", "end_x", "end_y", "hit")
_SCALARS = {"template": "<i4", "experience": "<i4", "run": "<i4", "turn": "<f8"}
_FLAGS = ("moved", "known", "dense")
_PLACEMENT = [
    ("correction", "<f8", 3),
    ("covariance", "<f8", 9),
    ("anchor", "<f8", 3),
    ("anchor_experience", "<i4"),
    ("anchor_template", "<i4"),
]
_ROW = np.dtype(
    [
        ("seq", "<u4"),
        ("odometry", "<f8", 3),
        ("origin", "<f8", 3),
        ("earlier", "<i4"),
        *_SCALARS.items(),
        *((name, "u1") for name in (*_FLAGS, "placed", "is_line")),
        ("place", "<f8", 3),
        ("line", "<f8", len(LINE_COLUMNS)),
        *_PLACEMENT,
    ]
)


@dataclass(frozen=True)
class Step:
    """A `Match`, and what the last node needs beside it to keep a whole run."""

    match: Match
    origin: Array  # (3,) of the present odometry frame, in the one that never jumps
    lines: Array  # (n, 5) the whisk's contacts, as `LINE_COLUMNS`
    placement: Placement | None = None  # what every stage must take up before this whisk
    place: Array = field(default_factory=lambda: np.zeros(3))  # the experience's, in the pose cells


def _rows(message: Any, layout: np.dtype, what: str) -> Array:
    rows = decode_table(message)
    if rows.dtype != layout or not len(rows):
        raise MessageError(f"it does not have the fields of a RatSLAM {what}")
    if not all(np.isfinite(rows[name]).all() for name in layout.names or ()):
        raise MessageError("it holds a value that is not a finite number")
    return rows


def _put_placement(rows: Array, placement: Placement) -> None:
    rows["correction"], rows["covariance"] = placement.correction, placement.covariance.ravel()
    rows["anchor_experience"], rows["anchor_template"] = placement.experience, placement.template
    rows["anchor"] = placement.anchor


def _placement(row: Any) -> Placement:
    correction, covariance, anchor, experience, template = (row[name] for name, *_ in _PLACEMENT)
    arrays = correction.copy(), covariance.reshape(3, 3).copy()
    return Placement(*arrays, int(experience), int(template), anchor.copy())


def encode_step(step: Step, seq: int, frame: str) -> Fields:
    """One row for the whisk, one for each step that it explains, and one for each contact line.

    `seq` counts steps, so that the next stage can tell if it has missed one.
    """
    match, first_line = step.match, 1 + len(step.match.earlier)
    rows = np.zeros(first_line + len(step.lines), _ROW)
    rows["seq"], rows["origin"], rows["place"] = seq, step.origin, step.place
    for name in ("odometry", *_SCALARS, *_FLAGS):
        rows[name] = getattr(match, name)
    rows["earlier"][1:first_line] = match.earlier
    rows["is_line"][first_line:], rows["line"][first_line:] = 1, step.lines
    if step.placement is not None:
        rows["placed"] = 1
        _put_placement(rows, step.placement)
    return encode_table(match.t, rows, frame)


def decode_step(message: Any) -> tuple[Step, int]:
    """What `encode_step` was given."""
    rows = _rows(message, _ROW, "match")
    row, is_line = rows[0], rows["is_line"] > 0
    values = {name: row[name].item() for name in _SCALARS} | {n: bool(row[n]) for n in _FLAGS}
    earlier = rows["earlier"][~is_line][1:].astype(np.int64)
    match = Match(time_of(message), row["odometry"].copy(), earlier=earlier, **values)
    placement = _placement(row) if row["placed"] else None
    step = Step(match, row["origin"].copy(), rows["line"][is_line], placement, row["place"].copy())
    return step, int(row["seq"])


def encode_placement(t: float, placement: Placement, frame: str) -> Fields:
    """A table of one row."""
    _put_placement(rows := np.zeros(1, _PLACEMENT), placement)
    return encode_table(t, rows, frame)


def decode_placement(message: Any) -> Placement:
    """What `encode_placement` was given."""
    return _placement(_rows(message, np.dtype(_PLACEMENT), "placement")[0])


def encode_templates(state: Mapping[str, Array], steps: int) -> Fields:
    """The first stage's state after so many steps, as the bytes of an `.npz` file."""
    arrays: dict[str, Any] = {**state, "steps": np.array(steps)}
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return {"data": np.frombuffer(file.getvalue(), np.uint8)}


def decode_templates(message: Any) -> tuple[dict[str, Array], int]:
    """What `encode_templates` was given."""
    try:
        state = dict(np.load(io.BytesIO(message.data)))
        return state, int(state.pop("steps"))
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        raise MessageError("it does not hold RatSLAM templates") from None
