"""The paper's six-dimensional pose grid, of which only the active cells are stored.

A dense grid of 30 mm and 0.3 rad round a 0.3 m object has some 40 million cells. Each cell here
also keeps where within it its activity is centred, so path integration does not blur the packet.
"""

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import from_step, invert, separation, to_step
from whisker_slam.slam.object_map.settings import ObjectMapSettings

MAX_ACTIVE = 64
_INJECTION = 0.12  # of all activity, for a perfect match; a packet needs several to win
_EXCITATION = 0.1  # a cell's gain from neighbours that hold all the activity
_INHIBITION = 0.004  # taken from every cell at each whisk
_PACKET = 1.5  # cells, the width of the excitation


class PoseCells:
    """A continuous attractor over x, y, z, roll, pitch and yaw. Activities sum to 1."""

    def __init__(self, settings: ObjectMapSettings, start: Array | None = None) -> None:
        """All activity is at the frame `start`. Without one, there is none until it is injected."""
        self._cell = np.repeat([settings.cell_size, settings.cell_angle], 3)
        self.frames = np.empty((0, 4, 4)) if start is None else start[None].copy()
        self.activity: Array = np.ones(len(self.frames))

    def integrate(self, motion: Array) -> None:
        """Move each cell's activity by `motion` (4, 4), along that cell's own axes."""
        self.frames = self.frames @ motion

    def inject(self, frames: Array, strength: float) -> None:
        """Share activity, of a strength from 0 to 1, between frames (n, 4, 4)."""
        self.frames = np.concatenate([self.frames, frames])
        self.activity = np.append(
            self.activity, np.full(len(frames), _INJECTION) * strength / max(len(frames), 1)
        )

    def settle(self) -> None:
        """Local excitation, global inhibition and normalisation."""
        if not len(self.frames):
            return
        self._merge()
        activity = self.activity * (1 + _EXCITATION * self._packets())
        activity -= min(_INHIBITION, activity.max() / 2)
        kept = np.argsort(-activity, kind="stable")[: min(MAX_ACTIVE, (activity > 0).sum())]
        self.frames, self.activity = self.frames[kept], activity[kept] / activity[kept].sum()

    def centre(self) -> Array:
        """The frame at the centre of the strongest packet."""
        peak = self.frames[np.argmax(self._packets())]
        weights = self.activity * self._closeness(peak)
        offset = weights @ to_step(invert(peak) @ self.frames) / weights.sum()
        return peak @ from_step(offset)

    def cells_apart(self, a: Array, b: Array) -> Array:
        """The distance between frames, in cells. Shapes broadcast."""
        distance, angle = separation(a, b)
        return np.hypot(distance / self._cell[0], angle / self._cell[3])

    def _closeness(self, frames: Array) -> Array:
        return np.exp(-0.5 * (self.cells_apart(frames, self.frames) / _PACKET) ** 2)

    def _packets(self) -> Array:
        return self._closeness(self.frames[:, None]) @ self.activity

    def _merge(self) -> None:
        """Pool the activity that has come to share a cell."""
        r = self.frames[:, :3, :3]
        roll, yaw = np.arctan2(r[:, 2, 1], r[:, 2, 2]), np.arctan2(r[:, 1, 0], r[:, 0, 0])
        pitch = np.arcsin(np.clip(-r[:, 2, 0], -1, 1))
        places = np.floor(np.column_stack([self.frames[:, :3, 3], roll, pitch, yaw]) / self._cell)
        _, first, cell = np.unique(places, axis=0, return_index=True, return_inverse=True)
        cell, anchors = cell.ravel(), self.frames[first]
        offsets = to_step(invert(anchors[cell]) @ self.frames) * self.activity[:, None]
        self.activity = np.bincount(cell, self.activity)
        sums = np.column_stack([np.bincount(cell, column) for column in offsets.T])
        self.frames = anchors @ from_step(sums / self.activity[:, None])
