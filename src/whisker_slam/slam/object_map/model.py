"""What is known of one object: all that recognition needs, and all that is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.slam.object_map.tracking import Surface

FEWEST_POINTS = 50  # by which an object could be known
_CREASE_SPACING, _AROUND = 0.004, 12  # m, so that a mesh is no denser than a map; points
MAX_SIZE = 10_000.0  # m from the origin, for anything stored


def _rows(*shape: int, kind: type = float) -> Callable[[], Array]:
    """Makes an array with no rows. A size of 0 after the first may be any."""
    return lambda: np.empty((0, *shape), kind)


@dataclass(frozen=True)
class ObjectModel:
    """All in the object's frame, in metres. One that is made from a mesh has only a surface."""

    points: Array = field(default_factory=_rows(3))  # on the surface
    normals: Array = field(default_factory=_rows(3))  # unit vectors, outward
    experiences: Array = field(default_factory=_rows(7))  # full poses of the head
    feature_of: Array = field(
        default_factory=_rows(kind=int)
    )  # each experience's feature cell, or -1
    links: Array = field(default_factory=_rows(2, kind=int))  # pairs of experiences
    pfh: Array = field(default_factory=_rows(0))  # of each feature cell
    sda: Array = field(default_factory=_rows(0))

    @cached_property
    def surface(self) -> Surface:
        """The points, ready to be tracked on."""
        return Surface.of(self.points, self.normals)

    @cached_property
    def tree(self) -> KDTree:
        """Of the points."""
        return KDTree(self.points)

    @cached_property
    def creases(self) -> Array:
        """(n,) mean angle between each point's normal and those round it, rad."""
        spaced = self.thinned(_CREASE_SPACING)
        near = KDTree(self.points[spaced]).query(self.points, min(_AROUND, len(spaced)))[1]
        around = self.normals[spaced[near.reshape(len(near), -1)]]
        return np.arccos(np.clip(np.einsum("nkj,nj->nk", around, self.normals), -1, 1)).mean(axis=1)

    def thinned(self, spacing: float) -> Array:
        """The index of one point in each occupied cube of this side, m."""
        return np.unique(np.floor(self.points / spacing), axis=0, return_index=True)[1]

    def arrays(self) -> dict[str, Array]:
        """For a file."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "ObjectModel":
        """The inverse of `arrays`, for values that cannot be trusted."""
        values = {}
        for name, empty in ObjectModel().arrays().items():
            array = arrays.get(name, np.array(None))
            sizes = zip(array.shape[1:], empty.shape[1:], strict=False)
            fits = array.ndim == empty.ndim and all(wanted in (0, size) for size, wanted in sizes)
            if not fits or array.dtype.kind != empty.dtype.kind:
                raise WhiskerSlamError(f"is damaged: its '{name}' is missing or has another shape")
            if array.dtype.kind == "f" and not (np.abs(array) <= MAX_SIZE).all():
                raise WhiskerSlamError(f"is damaged: its '{name}' holds an impossible value")
            values[name] = array.astype(empty.dtype)
        model = ObjectModel(**values)
        count, cells = len(model.experiences), len(model.pfh)
        if (
            (len(model.normals), len(model.feature_of), len(model.sda))
            != (len(model.points), count, cells)
            or not ((model.links >= 0) & (model.links < count)).all()
            or not ((model.feature_of >= -1) & (model.feature_of < cells)).all()
        ):
            raise WhiskerSlamError("is damaged: its arrays do not belong together")
        return model
