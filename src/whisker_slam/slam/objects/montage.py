"""The paper's map: the tables inferred at each pose from the last few shapelets, collated."""

import random
from collections.abc import Sequence

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.objects.blackboard import Blackboard
from whisker_slam.slam.objects.findings import Findings, Table
from whisker_slam.slam.objects.paper import PaperBoard
from whisker_slam.slam.objects.settings import ObjectSettings
from whisker_slam.slam.objects.shapelets import COLUMNS, shapelets_of


class Montage(Blackboard):
    """It keeps the evidence only for the occupancy grid. Each guess is filed as a sample."""

    def __init__(self, settings: ObjectSettings, seed: int, body_radius: float) -> None:
        super().__init__(settings, seed, body_radius)
        self._dice = random.Random(seed)
        self._queue = np.empty((0, COLUMNS))

    def observe(self, pose: Array, contacts: Array, infer: bool = True) -> None:
        """Take a whisk. A guess cannot be put off, since its shapelets will be forgotten."""
        super().observe(pose, contacts, infer=False)
        fresh = shapelets_of(pose, contacts, self.settings)
        self._queue = np.vstack([self._queue, fresh])[-self.settings.paper.memory :]
        if len(self._queue):
            for table in PaperBoard(self.settings, self._queue, self._dice).infer():
                kind = self.settings.tables.index(table.kind)
                self.samples.add(np.array([[*table.pose, kind, 0, 0, 0]]))
            self.inferences += 1

    def lay_out(self, poses: Array, contacts: Sequence[Array]) -> None:
        """Take many whisks, and guess at each."""
        for pose, rows in zip(poses, contacts, strict=True):
            self.observe(pose, rows)

    def settle(self) -> None:
        """No guess is ever revised."""

    def tables(self) -> list[Table]:
        """Every guess so far."""
        return [Table(self.settings.tables[int(row[3])], row[:3]) for row in self.samples.all()]

    def findings(self) -> Findings:
        """The guesses. The paper has no walls."""
        touches = self.shapelets.all()[:, :2]
        return Findings(self.tables(), np.empty((0, 2, 2)), np.empty((0, 2)), touches)
