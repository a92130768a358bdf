"""Where one whisk touched, as a small blurred picture seen from above.

A tactile image says which whiskers touched, and that changes outright when the robot passes a few
centimetres to one side. The same wall then moves by only a cell in this picture.
"""

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import ends

SIDE = 20  # cells


def contact_raster(contacts: Array, cell: float) -> Array:
    """(SIDE, SIDE) nearness to a contact, from 0 to 1: rows along the body's x, columns along y.

    `cell` is a cell's side and the blur's standard deviation, m. The picture is centred on the body
    and wraps round, so that it suits whiskers of any reach, wherever they are mounted.
    """
    points = ends(contacts[contacts["hit"] > 0]) / cell
    apart = (points[:, :, None] - (np.arange(SIDE) - (SIDE - 1) / 2) + SIDE / 2) % SIDE - SIDE / 2
    along = np.exp(-np.square(apart) / 2)
    return (along[:, 0, :, None] * along[:, 1, None, :]).max(axis=0, initial=0.0)
