"""The factor graph: keyframes joined by odometry, and the hits and free lines of each."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from whisker_slam.core.jit import kernel
from whisker_slam.core.poses import Array, align, compose
from whisker_slam.slam.graph.model.calibration import Calibration

CONTINUES, TOLD, ANYWHERE = range(3)  # how a node's pose is first known
PROBES = 5  # points per keyframe that stand for its free space
NODE = np.dtype(
    [
        ("t", np.float64),
        ("step", np.float64, 3),  # odometry since the node before
        ("terms", np.float64, 3),  # what the step's variance grows with
        # The step's own variance, if it is a saved or scan-matched one, which has no bias. Else 0.
        ("variance", np.float64, 3),
        ("stalled", np.float32),  # m that odometry reported while the body stood at a wall
        ("velocity", np.float32, (2, 3)),  # just before and after, in the body frame, per second
        ("probes", np.float32, (PROBES, 2)),  # free points in the body frame, m
        ("start", np.int8),  # CONTINUES, TOLD or ANYWHERE
        ("anchor", np.float64, 3),  # a pose that it was told to have
        ("whitening", np.float32, (3, 3)),  # of the error from that pose; 0 if it was told none
        ("known", np.bool_),  # it belongs to a map that must not change
    ],
    align=True,
)
# What the back end revises. Kept apart, so that it is cheap to copy.
STATUS = np.dtype(
    [
        ("linked", np.bool_),  # odometry ties it to the node before
        ("adrift", np.bool_),  # its place is unknown, so its contacts stay out of the map
        ("fixed", np.bool_),  # its pose is not solved for
        ("square", np.bool_),  # it touched a wall that is taken to be square to the building
    ],
    align=True,
)
HIT = np.dtype(
    [
        ("node", np.int64),
        ("whisker", np.int64),  # a row of the calibration's arrays
        ("point", np.float64, 2),  # in the body frame, m
        ("back", np.float64, 2),  # from the point to the start of its free line, m
        ("normal", np.float64),  # these three as in core.records.CONTACT
        ("normal_sigma", np.float64),
        ("range_sigma", np.float64),
        ("weight", np.float64),  # under 1 if it shares its error with the hit before
        ("alone", np.bool_),  # no other whisker touched in its whisk
    ],
    align=True,
)
LINE_COLUMNS = 5  # a free line's node, then its start and end in the body frame; float32
NO_WALL = -1

# A subgraph keeps this many fixed nodes per cell, so that its size is bounded by its area.
_CONTEXT_CELL = 2.0  # scales
_MOST_TOUCHING, _MOST_CLEAR = 14, 5
_RECENT = 48  # nodes before the free ones that are kept regardless


@kernel
def _placed(poses: Array, hits: Array, local: Array) -> Array:
    """Each hit's (x, y, facing x, facing y), from its node's frame into that of the poses."""
    out, node, c, s = np.empty((len(hits), 4)), -1, 1.0, 0.0
    for i in range(len(hits)):
        if hits[i]["node"] != node:
            node = hits[i]["node"]
            c, s = math.cos(poses[node, 2]), math.sin(poses[node, 2])
        x, y, fx, fy = local[i, 0], local[i, 1], local[i, 2], local[i, 3]
        out[i, 0], out[i, 1] = poses[node, 0] + c * x - s * y, poses[node, 1] + s * x + c * y
        out[i, 2], out[i, 3] = c * fx - s * fy, s * fx + c * fy
    return out


@kernel
def _mounted(hits: Array, mounting: Array) -> Array:
    """Each hit's point, corrected for its whisker's mounting, and its facing."""
    out = np.empty((len(hits), 4))
    for i in range(len(hits)):
        hit = hits[i]
        turn, stretch = mounting[hit["whisker"], 0], mounting[hit["whisker"], 1]
        bx, by = hit["back"][0], hit["back"][1]
        out[i, 0] = hit["point"][0] + turn * by - stretch * bx
        out[i, 1] = hit["point"][1] - turn * bx - stretch * by
        if math.isfinite(hit["normal"]):
            bx, by = math.cos(hit["normal"]), math.sin(hit["normal"])
        length = max(math.sqrt(bx * bx + by * by), 1e-9)
        out[i, 2], out[i, 3] = bx / length, by / length
    return out


@kernel
def _lag_shifts(nodes: Array, lag: Array) -> Array:
    out = np.empty((len(nodes), 3))
    for i in range(len(nodes)):
        for k in range(3):
            out[i, k] = lag[0] * nodes[i]["velocity"][0, k] + lag[1] * nodes[i]["velocity"][1, k]
    return out


def spans(starts: Array, nodes: Array) -> tuple[Array, Array]:
    """The rows that belong to `nodes`, given each node's first row; and whose each is."""
    counts = starts[nodes + 1] - starts[nodes]
    owner = np.repeat(np.arange(len(nodes)), counts)
    return np.arange(len(owner)) + (starts[nodes] - np.cumsum(counts) + counts)[owner], owner


@dataclass
class Graph:
    """Hits and lines are in the order of their nodes. Those three tables are never changed."""

    nodes: Array  # (n,) of NODE
    hits: Array  # of HIT
    lines: Array
    hit_starts: Array  # (n + 1,) each node's first hit
    line_starts: Array
    poses: Array  # (n, 3) in the map frame, on odometry's clock
    status: Array  # (n,) of STATUS
    walls: Array  # per hit: a label shared by stretches of one straight wall, or NO_WALL
    calibration: Calibration

    def __len__(self) -> int:
        return len(self.poses)

    def copy(self) -> "Graph":
        """A graph whose estimate can be changed without changing this one's."""
        return replace(
            self, poses=self.poses.copy(), status=self.status.copy(), walls=self.walls.copy()
        )

    def resumed(self) -> "Graph":
        """A graph to extend. A pose among its surfaces is fixed, so that they move little."""
        graph = self.select(np.arange(len(self)))
        touching = np.flatnonzero(self.touching & ~self.status["adrift"])
        if len(touching):
            apart = self.poses[touching, :2] - self.poses[touching, :2].mean(axis=0)
            sure = np.diff(self.hit_starts)[touching] / (
                np.hypot(*apart.T) + self.calibration.scale
            )
            graph.status["fixed"] = np.arange(len(self)) == touching[sure.argmax()]
            graph.nodes["whitening"][0] = 0.0
        return graph

    def align_with(self, saved: "Graph") -> None:
        """Move rigidly into the frame of the graph that this one extends."""
        placed = np.flatnonzero(~saved.status["adrift"])
        if not len(placed) or self.localising:
            return
        motion, axis = align(self.poses[placed], saved.poses[placed]), self.calibration.axis
        self.poses = compose(motion, self.poses)
        if axis is not None:
            self.calibration = replace(self.calibration, axis=axis + float(motion[2]))

    def frozen(self) -> "Graph":
        """The placed nodes, as a map that must not change."""
        graph = self.select(np.flatnonzero(~self.status["adrift"]))
        graph.nodes["known"] = graph.status["fixed"] = True
        return graph

    @property
    def localising(self) -> bool:
        """Whether it starts with a map that must not change."""
        return bool(len(self) and self.nodes["known"][0])

    @property
    def unbroken(self) -> bool:
        """Whether odometry ran on from the first node to the last, with no pose told on the way."""
        return not self.nodes["start"][1:].any()

    @property
    def touching(self) -> Array:
        """Mask of the nodes that have hits."""
        return np.diff(self.hit_starts) > 0

    @property
    def mapping(self) -> Array:
        """Mask of the nodes whose contacts make the map."""
        return self.nodes["known"] if self.localising else ~self.status["adrift"]

    def motions(self) -> Array:
        """The (n, 3) steps, less odometry's bias."""
        steps, unbiased = self.nodes["step"], self.nodes["variance"][:, :1] > 0
        return np.where(unbiased, steps, self.calibration.odometry.motion(steps))

    def drift_slopes(self) -> Array:
        """The (n, 3, 2) slopes of the reported steps by the floor's drift."""
        distances = np.hypot(*self.nodes["step"][:, :2].T) * (self.nodes["variance"][:, 0] == 0)
        headings = np.roll(self.poses[:, 2], 1)
        c, s = distances * np.cos(headings), distances * np.sin(headings)
        return np.column_stack([c, s, -s, c, 0 * c, 0 * c]).reshape(-1, 3, 2)

    def step_variances(self) -> Array:
        """The (n, 3) variances of the steps."""
        own = self.nodes["variance"]
        return np.where(own > 0, own, self.calibration.odometry.variance(self.nodes["terms"]))

    def lag_shifts(self) -> Array:
        """The (n, 3) motions from each node's pose to where its contacts were made."""
        return _lag_shifts(self.nodes, self.calibration.lag)

    def sensor_poses(self) -> Array:
        """The (n, 3) poses on the contacts' clock."""
        return compose(self.poses, self.lag_shifts())

    def mounted_hits(self) -> Array:
        """As `body_hits`, but in the frames of `sensor_poses`."""
        return _mounted(self.hits, self.calibration.mounting)

    def body_hits(self) -> Array:
        """The (h, 4) hits in their nodes' frames, corrected for mounting and the clock.

        Each is a point, and then its *facing*: a unit vector into free space, which is the normal
        if that was felt, and otherwise lies along the whisker.
        """
        return _placed(self.lag_shifts(), self.hits, self.mounted_hits())

    def map_hits(self) -> Array:
        """The same in the map frame."""
        return _placed(self.poses, self.hits, self.body_hits())

    def hit_weights(self) -> Array:
        """How much each hit counts, from 0 to 1."""
        doubt = self.calibration.false_share[self.hits["whisker"]] * self.hits["alone"]
        return self.hits["weight"] * (1 - doubt) ** 2

    def select(self, nodes: Array) -> "Graph":
        """The graph of some nodes, given in increasing order."""
        hit_rows, hit_owner = spans(self.hit_starts, nodes)
        line_rows, line_owner = spans(self.line_starts, nodes)
        hits, lines = self.hits.take(hit_rows), self.lines.take(line_rows, axis=0)
        hits["node"], lines[:, 0] = hit_owner, line_owner
        status, every = self.status.take(nodes), np.arange(len(nodes) + 1)
        status["linked"] &= np.diff(nodes, prepend=-2) == 1
        starts = np.searchsorted(hit_owner, every), np.searchsorted(line_owner, every)
        tables = self.nodes.take(nodes), hits, lines, starts[0], starts[1]
        return Graph(*tables, self.poses[nodes], status, self.walls[hit_rows], self.calibration)

    def neighbourhood(self, first: int, last: int, margin: float) -> tuple["Graph", Array]:
        """The nodes from `first` to before `last`, with fixed ones that come within `margin` m.

        Returns that graph, and its nodes' indices in this one.
        """
        cell = _CONTEXT_CELL * self.calibration.scale
        grow = int(np.ceil(margin / cell))
        cells = np.floor(self.poses[:, :2] / cell).astype(np.int64)
        cells -= cells[first:last].min(axis=0) - grow
        shape = cells[first:last].max(axis=0) + grow + 1
        others = np.flatnonzero(((cells >= 0) & (cells < shape)).all(axis=1) & self.mapping)
        near = np.zeros(shape, bool)
        near[tuple(cells[first:last].T)] = True
        near = ndimage.maximum_filter(near, 2 * grow + 1)
        others = others[near[tuple(cells[others].T)] & ((others < first) | (others >= last))]

        touching = self.touching[others]
        keys = 2 * (cells[others, 0] * shape[1] + cells[others, 1]) + touching
        order = np.argsort(keys, kind="stable")
        rank = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        kept = others[order[rank < np.where(touching[order], _MOST_TOUCHING, _MOST_CLEAR)]]
        nodes = np.union1d(kept, np.arange(max(first - _RECENT, 0), min(last + 1, len(self))))
        local = self.select(nodes)
        local.status["fixed"] |= (nodes < first) | (nodes >= last)
        return local, nodes

    def absorb(self, local: "Graph", nodes: Array) -> None:
        """Take over the estimate of a `neighbourhood`'s free nodes."""
        free = ~local.status["fixed"]
        self.poses[nodes[free]], self.status[nodes[free]] = local.poses[free], local.status[free]
