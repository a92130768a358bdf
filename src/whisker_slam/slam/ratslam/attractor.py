"""The pose cells: a continuous attractor network over x, y and heading that wraps on all three.

One packet of activity is shifted by odometry and competes with activity that templates inject.
Nearly every cell is silent, so the loops spread outward from those that are not.
"""

import math

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.slam.ratslam.settings import PoseCellSettings

_CENTROID = 3  # cells each way round the peak


def _gaussian(size: int, variance: float) -> Array:
    weights = np.exp(-np.square(np.arange(size) - size // 2) / (2 * variance))
    return (weights / weights.sum()).astype(np.float32)


EXCITATION, INHIBITION = _gaussian(7, 1.0), _gaussian(5, 4.0)
# Inhibition spreads from the excited cells. Both in one go start from far fewer active ones.
_BOTH = np.convolve(EXCITATION, INHIBITION)


@inner_kernel
def _add(target: Array, source: Array, weight: float) -> None:
    for i in range(len(source)):
        target[i] += weight * source[i]


@inner_kernel
def _silent(layer: Array) -> bool:
    active = 0
    for i in range(len(layer)):
        active += layer[i] != 0
    return active == 0


@inner_kernel
def _blur(cells: Array, side: int, weights: Array, scratch: Array, out: Array) -> None:
    """Add to `out` the (headings, side * side) cells, convolved with `weights` along each axis."""
    (headings, area), half = cells.shape, len(weights) // 2
    along_x, along_y = scratch[0], scratch[1]
    for k in range(headings):
        layer = cells[k]
        if _silent(layer):
            continue
        for i in range(area):
            along_x[i] = along_y[i] = 0
        for start in range(0, area, side):
            for x in range(side):
                value = layer[np.uint32(start + x)]
                if value == 0:
                    continue
                if half <= x < side - half:
                    for j in range(len(weights)):
                        along_x[np.uint32(start + x + j - half)] += weights[j] * value
                else:
                    for j in range(len(weights)):
                        to = x + j - half
                        to += side if to < 0 else -side if to >= side else 0
                        along_x[np.uint32(start + to)] += weights[j] * value
        for j in range(len(weights)):
            split = (j - half) % side * side
            _add(along_y[split:], along_x[: area - split], weights[j])
            _add(along_y[:split], along_x[area - split :], weights[j])
        for j in range(len(weights)):
            _add(out[(k + j - half) % headings], along_y, weights[j])


@kernel
def _settle(cells: Array, side: int, excite: Array, inhibit: Array, floor: float) -> Array:
    excited, inhibited = np.zeros_like(cells), np.zeros_like(cells)
    scratch = np.empty((2, side * side), np.float32)
    _blur(cells, side, excite, scratch, excited)
    _blur(cells, side, inhibit, scratch, inhibited)
    flat, less, cut = excited.ravel(), inhibited.ravel(), np.float32(floor)
    for i in range(len(flat)):
        flat[i] = max(flat[i] - less[i] - cut, np.float32(0))
    return excited


@inner_kernel
def _shift(
    cells: Array, side: int, forward: float, left: float, first: float, turn: int, out: Array
) -> None:
    """Add to `out` each layer, moved by (forward, left) cells along its own heading, and turned by
    `turn` layers. `first` is layer 0's heading, in layers. A cell is shared between the four round
    where it lands.
    """
    headings = len(cells)
    for k in range(headings):
        if _silent(cells[k]):
            continue
        heading = math.tau * (first + k) / headings
        c, s = math.cos(heading), math.sin(heading)
        dx, rest_x = divmod((c * forward - s * left) % side, 1.0)
        dy, rest_y = divmod((s * forward + c * left) % side, 1.0)
        layer = out[(k + turn) % headings]
        for y in range(side):
            rows = (y + int(dy)) % side * side, (y + int(dy) + 1) % side * side
            for x in range(side):
                value = cells[k, y * side + x]
                if value > 0:
                    columns = (x + int(dx)) % side, (x + int(dx) + 1) % side
                    for b in range(2):
                        for a in range(2):
                            share = abs(1 - b - rest_y) * abs(1 - a - rest_x)
                            layer[rows[b] + columns[a]] += value * share


@kernel
def _peak(cells: Array, side: int, strongest: int) -> Array:
    """The (x, y, heading) centroid, in cells, of the activity round the most active cell."""
    k, cell = divmod(strongest, side * side)
    y, x = divmod(cell, side)
    sums = np.zeros(4)
    for a in range(-_CENTROID, _CENTROID + 1):
        layer = cells[(k + a) % len(cells)]
        for b in range(-_CENTROID, _CENTROID + 1):
            row = (y + b) % side * side
            for c in range(-_CENTROID, _CENTROID + 1):
                value = layer[row + (x + c) % side]
                sums[0] += value * (x + c)
                sums[1] += value * (y + b)
                sums[2] += value * (k + a)
                sums[3] += value
    return sums[:3] / sums[3]


class Attractor:
    """Places in it are (x, y, heading) in cells. The packet starts at (0, 0, 0)."""

    def __init__(self, settings: PoseCellSettings) -> None:
        self._settings, self._side = settings, settings.cells
        self.shape = np.array([settings.cells, settings.cells, settings.headings])
        self._cells = np.zeros((settings.headings, settings.cells**2), np.float32)
        self.reset(np.zeros(3))

    @property
    def activity(self) -> Array:
        """(headings, y, x) float32."""
        return self._cells.reshape(-1, self._side, self._side)

    def reset(self, place: Array) -> None:
        """Put all the activity at one place."""
        self._cells[:] = 0
        # Layer 0's heading, in layers. Sharing a small turn between two layers instead would lose
        # about 3 % of it, since inhibition cuts off the lesser share.
        self._first = float(place[2] - np.rint(place[2]))
        self.inject(place, 1.0)
        self.centre = place % self.shape

    def inject(self, place: Array, energy: float) -> None:
        """Add activity at the nearest cell, to compete in the next `settle`."""
        x, y, k = np.rint(place - (0, 0, self._first)).astype(int) % self.shape
        self.activity[k, y, x] += energy

    def move(self, step: Array) -> None:
        """Integrate a step (forward m, left m, turn rad), in the frame of the pose before it."""
        size, layers = self._settings.size, self._settings.headings / math.tau
        moved = np.zeros_like(self._cells)
        turned = self._first + float(step[2]) * layers
        whole = round(turned)
        _shift(self._cells, self._side, step[0] / size, step[1] / size, self._first, whole, moved)
        self._cells, self._first = moved, turned - whole

    def settle(self) -> None:
        """Excite, inhibit and normalise once, and find the strongest packet's `centre`."""
        cells = _settle(self._cells, self._side, EXCITATION, _BOTH, self._settings.inhibition)
        total = cells.sum()
        if total > 0:  # Otherwise inhibition is set so high that it would silence every cell.
            self._cells = cells / total
        peak = _peak(self._cells, self._side, int(self._cells.argmax()))
        self.centre = np.add(peak, (0, 0, self._first)) % self.shape

    def distances(self, places: Array) -> Array:
        """The (n,) distances in cells, the short way round, from the packet to (n, 3) places."""
        apart = np.abs(places - self.centre) % self.shape
        return np.linalg.norm(np.minimum(apart, self.shape - apart), axis=-1)
