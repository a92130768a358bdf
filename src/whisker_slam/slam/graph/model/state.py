"""A map as plain arrays, and back again with every shape and index checked.

The layout is format version 1's, with a few optional arrays. What was learned about the robot is
applied before saving, so a saved map can be used by any robot.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, between, compose
from whisker_slam.slam.common.odometry import BIAS_SIZE, OdometryModel
from whisker_slam.slam.graph.frontend.contacts import probes_of
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.graph import HIT, LINE_COLUMNS, NODE, TOLD, Graph
from whisker_slam.slam.graph.model.keyframes import UNKNOWN_POSE, new_graph
from whisker_slam.slam.graph.model.surfaces import LOOSE, Surfaces

_LIMIT = 1e8  # no coordinate, count or variance in a real map comes near this
_TERMS = 5  # per node; times `odometry_noise` they give its step's variances
_SURFACE_COLUMNS = 9  # the surface, its two ends, its hits, and two that are not read
_LONGEST_SURFACE = 1e5  # scales
_HIT_SHAPES = {"point": (2,), "back": (2,), "normal": (), "normal_sigma": (), "range_sigma": ()}


@dataclass(frozen=True)
class SavedMap:
    """A graph with its surfaces, as it is drawn and saved."""

    graph: Graph
    surfaces: Surfaces
    extents: Array  # (m, 2) the surfaces' ends, as arc lengths
    origin: Array  # (2,) of the graph's frame in the map frame
    rest: Array  # (3,) from the last node to where the body last was
    bias: Array | None = None  # of the odometry that made it, if that was learned


def pack(saved: SavedMap) -> dict[str, Array]:
    """Copies of everything that `unpack` needs."""
    graph, calibration, count = saved.graph, saved.graph.calibration, len(saved.graph)
    shifts, poses, rests = graph.lag_shifts(), graph.sensor_poses(), np.zeros((count, 3))
    rests[-1:], motions = saved.rest, graph.motions() - graph.drift_slopes() @ calibration.drift
    anchored = np.flatnonzero(~graph.status["linked"])
    whitening = graph.nodes["whitening"][anchored]
    told = whitening[:, 0, 0] > 0
    covariances = np.tile(UNKNOWN_POSE, (len(anchored), 1, 1))
    roots = np.linalg.inv(whitening[told].astype(float))
    covariances[told] = roots @ roots.transpose(0, 2, 1)
    support = np.bincount(saved.surfaces.owners + 1, minlength=len(saved.surfaces) + 1)[1:]
    unread = np.ones((len(support), 2))
    state = {f"hit_{name}": graph.hits[name] for name in ("node", *_HIT_SHAPES)} | {
        "hit_point": graph.mounted_hits()[:, :2],
        "hit_surface": saved.surfaces.owners,
        "hit_weight": graph.hit_weights(),
        "hit_wall": graph.walls,
        "node_pose": poses,
        "node_step": between(np.roll(shifts, 1, axis=0), compose(motions, shifts)),
        "node_rest": rests,
        "node_terms": np.pad(graph.step_variances(), ((0, 0), (0, _TERMS - 3))),
        "node_session": np.zeros(count, np.int64),
        "node_adrift": graph.status["adrift"],
        "anchor_node": anchored,
        "anchor_reference": np.full(len(anchored), -1),
        "anchor_pose": poses[anchored],
        "anchor_covariance": covariances,
        "origin": saved.origin,
        "lines": graph.lines,
        "surfaces": np.column_stack([saved.surfaces.table, saved.extents, support, unread]),
        "calibrations": np.zeros((1, BIAS_SIZE)),
        "noise": np.array([calibration.scale, calibration.contact_sigma, 0.1]),
        "odometry_noise": np.eye(3, _TERMS),
    }
    if saved.bias is not None:
        state["odometry_bias"] = saved.bias
    return {name: np.array(array) for name, array in state.items()}


def _require(holds: object, cause: str) -> None:
    if not holds:
        raise WhiskerSlamError(f"the saved graph is damaged: {cause}")


def _read(state: Mapping[str, Array], name: str, *shape: int, kinds: str = "fiu") -> Array:
    """A copy of an array of sane numbers. A size of -1 in `shape` stands for any."""
    _require(name in state, f"'{name}' is missing; was it saved by another method?")
    array = np.array(state[name])
    _require(array.dtype.kind in kinds, f"'{name}' has the type {array.dtype}")
    fits = array.ndim == len(shape) and all(
        wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    _require(fits, f"'{name}' has the shape {array.shape}")
    numbers = array[~np.isnan(array)] if name == "hit_normal" else array
    _require(np.all(np.abs(numbers) < _LIMIT), f"'{name}' holds a number out of range")
    return array.astype(float if "f" in kinds else np.int64)


def _within(values: Array, low: float, high: float | Array, name: str) -> None:
    _require(np.all((low <= values) & (values < high)), f"'{name}' points outside the graph")


def _nodes(state: Mapping[str, Array], poses: Array, scale: float) -> Array:
    """The nodes, with each session's bias taken out of its steps."""
    count = len(poses)
    nodes, steps = np.zeros(count, NODE), _read(state, "node_step", count, 3)
    biases, noise = (
        _read(state, "calibrations", -1, BIAS_SIZE),
        _read(state, "odometry_noise", 3, _TERMS),
    )
    _require(len(biases) and np.all(np.abs(biases) < 1), "a calibration is impossible")
    sessions = _read(state, "node_session", count, kinds="iu")
    _within(sessions, 0, len(biases), "node_session")
    for session in np.unique(sessions):
        own = sessions == session
        nodes["step"][own] = OdometryModel(biases[session]).motion(steps[own])
    variances = _read(state, "node_terms", count, _TERMS) @ noise.T
    _require(np.all(variances >= 0), "a noise figure is not positive")
    nodes["variance"] = np.maximum(variances, np.square([1e-3 * scale, 1e-3 * scale, 2e-4]))

    anchored = _read(state, "anchor_node", -1, kinds="iu")
    _within(anchored, 0, count, "anchor_node")
    _within(
        _read(state, "anchor_reference", len(anchored), kinds="iu"),
        -1,
        anchored,
        "anchor_reference",
    )
    _require(not count or 0 in anchored, "the first pose has no anchor")
    _read(state, "anchor_pose", len(anchored), 3)
    covariances = _read(state, "anchor_covariance", len(anchored), 3, 3)
    _require(
        np.all(np.linalg.eigvalsh(covariances) > 1e-20), "an anchor's covariance is impossible"
    )
    # The solved pose already holds whatever was stated, so it serves as the anchor from now on.
    nodes["start"][anchored], nodes["anchor"][anchored] = TOLD, poses[anchored]
    nodes["whitening"][anchored] = np.linalg.inv(np.linalg.cholesky(covariances))
    return nodes


def _hits(state: Mapping[str, Array]) -> Array:
    owners = _read(state, "hit_node", -1, kinds="iu")
    hits = np.zeros(len(owners), HIT)
    hits["node"], hits["weight"] = owners, 1.0
    for name, shape in _HIT_SHAPES.items():
        hits[name] = _read(state, f"hit_{name}", len(hits), *shape)
    if "hit_weight" in state:
        hits["weight"] = np.clip(_read(state, "hit_weight", len(hits)), 0.0, 1.0)
    return hits


def unpack(state: Mapping[str, Array]) -> SavedMap:
    """The map that `pack`, or any release before, saved."""
    poses, hits, figures = _read(state, "node_pose", -1, 3), _hits(state), _read(state, "noise", 3)
    _require(np.all(figures > 1e-6), "a noise figure is not positive")
    scale, contact_sigma = figures[:2].tolist()
    nodes, lines = _nodes(state, poses, scale), _read(state, "lines", -1, LINE_COLUMNS)
    for name, owners in (("hit_node", hits["node"]), ("lines", lines[:, 0])):
        _within(owners, 0, len(nodes), name)
        _require(np.all(np.diff(owners) >= 0), f"'{name}' is out of order")
    table = _read(state, "surfaces", -1, _SURFACE_COLUMNS)
    length = table[:, 5] - table[:, 4]
    _require(np.all((length >= 0) & (length < _LONGEST_SURFACE * scale)), "a surface is impossible")
    owners = _read(state, "hit_surface", len(hits), kinds="iu")
    _within(owners, LOOSE, len(table), "hit_surface")

    reach = max(float(np.percentile(np.append(np.abs(lines[:, 1:]), 0), 99)), scale)
    graph = new_graph(
        nodes, hits, lines.astype(np.float32), Calibration(reach, scale, contact_sigma)
    )
    graph.poses, graph.status["fixed"][:1] = poses, True
    graph.status["adrift"] = _read(state, "node_adrift", len(nodes), kinds="b")
    if "hit_wall" in state:
        graph.walls = _read(state, "hit_wall", len(hits), kinds="iu")
    for node, (first, last) in enumerate(pairwise(graph.line_starts)):
        nodes["probes"][node] = probes_of(graph.lines[first:last])
    rest = _read(state, "node_rest", len(nodes), 3)[-1:].sum(axis=0)
    surfaces = Surfaces(table[:, :4].copy(), owners)
    bias = _read(state, "odometry_bias", BIAS_SIZE) if "odometry_bias" in state else None
    _require(bias is None or np.all(np.abs(bias) < 0.5), "a calibration is impossible")
    return SavedMap(graph, surfaces, table[:, 4:6], _read(state, "origin", 2), rest, bias)
