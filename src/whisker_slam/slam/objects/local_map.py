"""Turns the blackboard's samples into what an exploring behavior needs."""

import cv2
import numpy as np

from whisker_slam.core.local_map import LocalMap
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.slam.objects import shapelets as sh
from whisker_slam.slam.objects.blackboard import SAMPLES, Blackboard
from whisker_slam.slam.objects.findings import tables_in
from whisker_slam.slam.objects.free_space import CELL
from whisker_slam.slam.objects.model import CORNERS, HALF_X, KIND, WALL
from whisker_slam.slam.objects.sampler import SAMPLE, SUPPORT

_COARSE = 4  # cells of free space to one of the local map's
_CERTAIN = 0.85
_SHADOW = np.array([(-1.5, -0.1), (1.5, -0.1), (3.0, 3.0), (-3.0, 3.0)])  # m, behind a panel
_IN_SHADOW = 0.02  # chance that the robot can get there
_THINNING = 4  # of the samples, for the shadows


def local_map(board: Blackboard, centre: Array, half: float) -> LocalMap:
    """The beliefs about the square within `half` metres of `centre`."""
    rows, shapelets = board.samples.near(centre, half), board.shapelets.near(centre, half)
    obstacles, loose = [], shapelets[:, :2]
    for table in tables_in(rows, board.settings.tables, SAMPLES):
        if table.probability >= _CERTAIN:
            # Its legs' corners say where there is room better than the noisy touches do.
            for leg in table.legs():
                obstacles.append(
                    to_parent(np.array([*leg, table.pose[2]]), CORNERS * table.kind.leg / 2)
                )
                loose = loose[np.hypot(*(loose - leg).T) > table.kind.leg + 0.02]
            rows = rows[np.hypot(*(rows[:, :2] - table.pose[:2]).T) > 0.1]
    free, origin = board.free.window(centre, half)
    # No leg is centred within half its width of free space.
    unseen = 1 - cv2.dilate(free, np.ones((7, 7), np.uint8))[2::_COARSE, 2::_COARSE]
    panels = board.of_class(rows, WALL)
    reachable = _reachable(panels, shapelets, origin, unseen.shape)
    panels = board.of_class(board.current.near(centre, half), WALL)
    for panel in panels[panels[:, SUPPORT] > 2]:
        along = np.linspace(-1, 1, 9) * board.kinds[int(panel[KIND]), HALF_X]
        obstacles.append(to_parent(panel[:3], np.outer(along, (1, 0))))
    legs, owners = board.untouched_legs(rows)
    column, row = ((legs - origin) / (CELL * _COARSE)).astype(int).clip(0, len(unseen) - 1).T
    # Samples are older than the latest free space, which may have refuted some of them.
    open_ = (unseen[row, column] > 0) & (reachable[row, column] > 0.2)
    return LocalMap(
        np.vstack([loose, *obstacles]),
        legs[open_],
        owners[open_, SAMPLE].astype(int),
        SAMPLES,
        4 * board.settings.table_rate * unseen * reachable,
        origin,
        CELL * _COARSE,
    )


def _reachable(panels: Array, shapelets: Array, origin: Array, shape: tuple[int, ...]) -> Array:
    """For each cell, the chance that it is not behind a wall, which runs on past its panel."""
    panels = panels[panels[:, SAMPLE] % _THINNING == 0]
    hidden = np.zeros((SAMPLES // _THINNING, *shape), np.uint8)
    if len(panels) and len(shapelets):
        nearest = np.linalg.norm(panels[:, None, :2] - shapelets[:, :2], axis=-1).argmin(axis=1)
        dx, dy = shapelets[nearest, sh.DX], shapelets[nearest, sh.DY]
        poses = panels[:, :3].copy()
        poses[:, 2] += np.pi * (np.cos(poses[:, 2]) * dy < np.sin(poses[:, 2]) * dx)
        shadows = (to_parent(poses[:, None], _SHADOW) - origin) / (CELL * _COARSE)
        for sample, shadow in zip(panels[:, SAMPLE], shadows.astype(np.int32), strict=True):
            cv2.fillConvexPoly(hidden[int(sample) // _THINNING], shadow, (1,))
    return 1 - (1 - _IN_SHADOW) * hidden.mean(axis=0)
