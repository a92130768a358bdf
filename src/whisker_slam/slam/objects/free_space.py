"""Negative evidence: where the body has stood, and where whiskers touched nothing."""

from collections.abc import Sequence

import cv2
import numpy as np

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import bases, ends
from whisker_slam.slam.objects.spatial import Cell, cells_near

CELL = 0.01  # m
TILE = 100  # cells a side
_SIDE = CELL * TILE
_BATCH = 32  # whisks that may wait to be drawn


class FreeSpace:
    """A sparse raster in the map frame: tiles of 0 (unseen) and 1 (free), with rows along y."""

    def __init__(self, body_radius: float) -> None:
        self._radius = body_radius
        self._tiles: dict[Cell, Array] = {}
        self._waiting: list[tuple[Array, Array]] = []

    def add(self, pose: Array, contacts: Array) -> None:
        """Take a whisk, with the body at `pose`."""
        self._waiting.append((pose, contacts))
        if len(self._waiting) >= _BATCH:
            self.tiles()

    def extend(self, poses: Array, contacts: Sequence[Array]) -> None:
        """Take many whisks, with the body at `poses` (n, 3)."""
        self._waiting += zip(poses, contacts, strict=True)

    def tiles(self) -> dict[Cell, Array]:
        """The (TILE, TILE) tiles by column and row, brought up to date."""
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            poses = np.array([pose for pose, _ in waiting])
            contacts = np.frombuffer(b"".join(c.tobytes() for _, c in waiting), waiting[0][1].dtype)
            self._draw(
                poses[:, :2], _lines(poses.repeat([len(c) for _, c in waiting], 0), contacts)
            )
        return self._tiles

    def _draw(self, places: Array, lines: Array) -> None:
        centres = np.floor(places / CELL).astype(np.int64)
        pixels = np.floor(lines / CELL).astype(np.int64)
        radius = max(int(self._radius / CELL) - 1, 0)
        low = np.concatenate([pixels.min(axis=1), centres - radius]) // TILE
        high = np.concatenate([pixels.max(axis=1), centres + radius]) // TILE
        spans = set(map(tuple, np.hstack([low, high]).tolist()))
        cells = {(i, j) for a, b, c, d in spans for i in range(a, c + 1) for j in range(b, d + 1)}
        for cell in cells:
            if cell not in self._tiles:
                self._tiles[cell] = np.zeros((TILE, TILE), np.uint8)
            tile, corner = self._tiles[cell], np.array(cell) * TILE
            crossing = np.all((low <= cell) & (high >= cell), axis=1)
            near = (pixels[crossing[: len(pixels)]] - corner).astype(np.int32)
            cv2.polylines(tile, list(near), False, (1,))
            for centre in (centres[crossing[len(pixels) :]] - corner).tolist() if radius else ():
                cv2.circle(tile, centre, radius, (1,), -1)

    def window(self, centre: Array, half: float) -> tuple[Array, Array]:
        """The raster within `half` metres of `centre`, and the place of its lowest corner."""
        tiles, size = self.tiles(), int(2 * half / CELL) + 2
        first = np.floor((centre[:2] - half) / CELL).astype(np.int64)
        padded = np.zeros((size + 2 * TILE, size + 2 * TILE), np.uint8)
        for cell in cells_near(centre[0], centre[1], half, _SIDE):
            x, y = cell[0] * TILE - first[0] + TILE, cell[1] * TILE - first[1] + TILE
            if cell in tiles and min(x, y) >= 0 and max(x, y) <= size + TILE:
                padded[y : y + TILE, x : x + TILE] = tiles[cell]
        return padded[TILE:-TILE, TILE:-TILE].copy(), first * CELL

    def clearance(self, centre: Array, half: float) -> tuple[Array, Array]:
        """As `window`, but the distance to free space in metres: negative within it."""
        free, origin = self.window(centre, half)
        outside = cv2.distanceTransform(1 - free, cv2.DIST_L2, 3)
        return (outside - cv2.distanceTransform(free, cv2.DIST_L2, 3)) * np.float32(CELL), origin


def _lines(poses: Array, contacts: Array) -> Array:
    """The (n, 2, 2) free lines. A hit's stops well short, and needs a measured distance."""
    start, shaft = bases(contacts), ends(contacts) - bases(contacts)
    doubt = np.where(contacts["hit"] > 0, 3 * contacts["range_sigma"] + CELL, 0.0)
    share = 1 - doubt / np.maximum(np.hypot(*shaft.T), 1e-9)
    lines = to_parent(poses[:, None], np.stack([start, start + share[:, None] * shaft], axis=1))
    return lines[(share > 0) & np.isfinite(lines).all(axis=(1, 2))]
