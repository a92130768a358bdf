"""Contacts as the object map uses them, and the model of a whisker's mounting error."""

import math

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import vectors
from whisker_slam.core.rigid import facing, from_step, rotate, unit
from whisker_slam.slam.object_map.settings import NoiseSettings

TOUCH = np.dtype(
    [
        ("whisk", "i8"),
        ("whisker", "i8"),
        # In the head's frame:
        ("base", "f8", 3),
        ("shaft", "f8", 3),  # from the base to the contact, m
        ("normal", "f8", 3),  # the likeliest, from this contact alone
        ("tangents", "f8", (2, 3)),  # of the surface, each divided by its sigma in radians
        ("pushed", "i8"),  # 1 if the direction of the push is known
        ("range", "f8"),  # sigma along the shaft, as a share of it
    ]
)
MOUNT = 7  # numbers in a mounting error: a shift (m), a turn about the base (rad) and a stretch

# The push gives the surface's slope across the shaft. Along it, a shaft lies flat on what it
# touches, and a tip meets the surface at any angle. Each pair is a mean and a sigma, rad.
_ACROSS = 0.08
_SHAFT_SLANT, _TIP_SLANT = (0.1, 0.4), (0.55, 0.35)
_NO_PUSH = 1.0  # rad: sigma of a normal that is taken to point back along the shaft
_SHAFT_RANGE, _TIP_RANGE = 0.05, 0.01


def touches_of(contacts: Array, whisk: int, whiskers: int) -> Array:
    """The hits among one whisk's rows of `SPATIAL_CONTACT`."""
    shafts = vectors(contacts, "end") - vectors(contacts, "base")
    kept = (contacts["hit"] > 0) & (np.linalg.norm(shafts, axis=1) > 0)
    hits, along = contacts[kept], unit(shafts[kept])
    push = np.nan_to_num(vectors(hits, "push"))
    push = unit(push - along * (push * along).sum(axis=1, keepdims=True))
    pushed, at_tip = np.any(push, axis=1, keepdims=True), (hits["at_tip"] != 0)[:, None]
    push = np.where(pushed, push, facing(along)[:, :3, 1])
    slants = np.where(pushed, np.where(at_tip, _TIP_SLANT, _SHAFT_SLANT), (math.pi / 2, _NO_PUSH))
    slant, across = slants[:, :1], np.cross(along, push)
    touches = np.zeros(len(hits), TOUCH)
    touches["whisk"], touches["whisker"] = whisk, hits["whisker"] % whiskers
    touches["base"], touches["shaft"] = vectors(hits, "base"), shafts[kept]
    touches["normal"] = push * np.cos(slant) - along * np.sin(slant)
    touches["tangents"][:, 0] = across / np.where(pushed, _ACROSS, _NO_PUSH)
    touches["tangents"][:, 1] = np.cross(touches["normal"], across) / slants[:, 1:]
    touches["pushed"] = pushed[:, 0]
    touches["range"] = np.where(at_tip[:, 0], _TIP_RANGE, _SHAFT_RANGE)
    return touches


def mount_sigmas(noise: NoiseSettings) -> Array:
    """(MOUNT,) spreads of a mounting error."""
    return np.array([noise.mount_position] * 3 + [noise.mount_angle] * 3 + [noise.length])


def corrected(touches: Array, mounts: Array) -> Array:
    """The (n, 3) contact points in the head's frame, given the (whiskers, MOUNT) errors."""
    whisker = touches["whisker"]
    shafts = rotate(from_step(mounts[:, :6])[whisker], touches["shaft"])
    return touches["base"] + mounts[whisker, :3] + shafts * (1 + mounts[whisker, 6:])
