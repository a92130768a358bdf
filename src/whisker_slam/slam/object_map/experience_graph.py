"""The object exploration map: experiences in six degrees of freedom, linked by odometry."""

import numpy as np

from whisker_slam.core.growing import Growing
from whisker_slam.core.poses import Array
from whisker_slam.core.rigid import to_step
from whisker_slam.slam.common.least_squares import (
    NormalEquations,
    cauchy_weight,
    elimination_order,
)
from whisker_slam.slam.object_map import pose_graph
from whisker_slam.slam.object_map.features import Feature, differences, spreads_of
from whisker_slam.slam.object_map.pose_cells import PoseCells
from whisker_slam.slam.object_map.settings import ObjectMapSettings

EXPERIENCE = np.dtype(
    [
        ("frame", "f8", (4, 4)),  # of the head in the map
        ("cell", "f8", (4, 4)),  # the centre of the pose cells' activity when it was made
        ("feature", "i8"),  # its feature cell, or -1 if nothing was touched
        ("whisk", "i8"),  # that made it
    ]
)
LINK = np.dtype([("start", "i8"), ("end", "i8"), ("step", "f8", 6), ("sigma", "f8", 6)])

_SAME_PLACE = 1.5  # pose cells between an experience and a return to it
_RECENT = 10  # whisks within which an experience is a neighbour, and not a return
_MATCHES = 3  # most feature cells that fire at once
_OUTLIER = 3.0  # sigmas at which a link's weight is halved
_ITERATIONS = 3


def firing(errors: Array, threshold: float) -> list[tuple[int, float]]:
    """Feature cells whose differences (n,) are small enough, best first, and their strengths."""
    best = np.argsort(errors)[:_MATCHES].tolist()
    return [(k, float(1 - (errors[k] / threshold) ** 2)) for k in best if errors[k] < threshold]


class ExperienceGraph:
    """Whisker-RatSLAM. Each whisk is placed by the experience that was current, and an offset."""

    def __init__(self, settings: ObjectMapSettings, start: Array, sizes: Feature) -> None:
        """`start` is the first frame, and `sizes` any feature, to show the descriptors' lengths."""
        self._settings, self._start = settings, start
        self._pose_cells = PoseCells(settings, start)
        self._features = [Growing(np.empty((0, len(part)))) for part in sizes]
        self._experiences, self._links = (
            Growing(np.empty(0, EXPERIENCE)),
            Growing(np.empty(0, LINK)),
        )
        self._anchors: list[int] = []
        self._offsets: list[Array] = []
        self._variance = np.zeros(6)  # of the latest offset
        self.closures = 0

    @property
    def experiences(self) -> Array:
        """Rows of `EXPERIENCE`."""
        return self._experiences.rows

    @property
    def links(self) -> Array:
        """Rows of `LINK`."""
        return self._links.rows

    @property
    def features(self) -> Feature:
        """The feature cells."""
        return Feature(*(part.rows for part in self._features))

    def path(self) -> Array:
        """The (whisks, 4, 4) frames of the head."""
        return self.experiences["frame"][self._anchors] @ np.array(self._offsets)

    def step(self, motion: Array, feature: Feature | None) -> bool:
        """Take a whisk, `motion` (4, 4) after the last. True if it closed a loop."""
        cells, nodes, whisk = self._pose_cells, self.experiences, len(self._anchors)
        cells.integrate(motion)
        matched = self._recall(feature, whisk)
        cells.settle()
        centre = cells.centre()
        if not whisk:
            self._arrive(self._create(self._start, centre, feature, matched))
            return False
        offset, current = self._offsets[-1] @ motion, self._anchors[-1]
        self._variance += (
            pose_graph.step_sigmas(to_step(motion)[None], self._settings.noise)[0] ** 2
        )
        apart = cells.cells_apart(nodes["cell"], centre)
        same = np.isin(nodes["feature"], matched if feature else -1) & (apart < _SAME_PLACE)
        same &= nodes["whisk"] < whisk - _RECENT
        if feature and same.any() and not same[current]:
            # The head is only near that experience, by as much as features can tell.
            self._variance += (
                np.repeat([self._settings.cell_size, self._settings.cell_angle], 3) ** 2
            )
            self._link(int(np.argmin(np.where(same, apart, np.inf))), offset)
            self.closures += 1
            return True
        if apart[current] > 1 / 2 or (feature and nodes["feature"][current] not in matched):
            frame = nodes["frame"][current] @ offset
            self._link(self._create(frame, centre, feature, matched), offset)
        else:
            self._anchors.append(current)
            self._offsets.append(offset)
        return False

    def relax(self) -> None:
        """Move the experiences to agree with their links, by Gauss-Newton steps on SE(3)."""
        frames, links = self.experiences["frame"], self.links
        poses = pose_graph.pose_columns(len(frames), range(1, len(frames)))
        columns = np.hstack([poses[links["start"]], poses[links["end"]]])
        for _ in range(_ITERATIONS if len(links) else 0):
            steps, slopes = pose_graph.linearise(frames, links["start"], links["end"])
            residuals = steps - links["step"]
            size = np.linalg.norm(residuals / links["sigma"], axis=1, keepdims=True)
            sigmas = links["sigma"] / cauchy_weight(size, _OUTLIER)
            rows = [pose_graph.link_rows(columns, slopes, residuals, sigmas)]
            order = elimination_order(rows, np.repeat(poses[1:, 0], 6))
            pose_graph.move(frames[1:], NormalEquations(rows, order, 0.0).change.reshape(-1, 6))

    def _recall(self, feature: Feature | None, whisk: int) -> Array:
        """The feature cells that fire. They excite the pose cells that they were learned with."""
        if feature is None or not len(self.features.pfh):
            return np.empty(0, int)
        errors = differences(feature, self.features, spreads_of(self.features))
        fired = firing(errors, self._settings.feature_threshold)
        nodes = self.experiences[self.experiences["whisk"] < whisk - _RECENT]
        for cell, strength in fired:
            self._pose_cells.inject(nodes["cell"][nodes["feature"] == cell], strength)
        return np.array([cell for cell, _ in fired], int)

    def _create(self, frame: Array, centre: Array, feature: Feature | None, matched: Array) -> int:
        cell = int(matched[0]) if len(matched) else -1
        if feature and cell < 0:
            cell = len(self.features.pfh)
            for store, part in zip(self._features, feature, strict=True):
                store.extend(part[None])
        self._experiences.extend(np.array([(frame, centre, cell, len(self._anchors))], EXPERIENCE))
        return len(self._experiences) - 1

    def _link(self, end: int, offset: Array) -> None:
        link = self._anchors[-1], end, to_step(offset), np.sqrt(self._variance)
        self._links.extend(np.array([link], LINK))
        self._arrive(end)

    def _arrive(self, experience: int) -> None:
        self._anchors.append(experience)
        self._offsets.append(np.eye(4))
        self._variance = np.zeros(6)
