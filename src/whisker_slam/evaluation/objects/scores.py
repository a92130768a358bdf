"""Compares mapped tables with the true ones."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from whisker_slam.slam.objects.findings import Table, offsets


@dataclass(frozen=True)
class Tally:
    """Counts of tables."""

    true: int
    found: int  # of the true ones
    reported: int
    right: int  # of the reported ones, counting each repeat

    @property
    def recall(self) -> float:
        """The share of true tables that were found."""
        return self.found / self.true if self.true else math.nan

    @property
    def precision(self) -> float:
        """The share of reports that found a table. A second report of one table is wrong."""
        return self.found / self.reported if self.reported else math.nan

    @property
    def lenient_precision(self) -> float:
        """The same with repeats forgiven, which is fairer to a montage."""
        return self.right / self.reported if self.reported else math.nan


def tally(reported: Sequence[Table], true: Sequence[Table]) -> Tally:
    """A match is of the same kind, within a tenth of the shorter side and 10°, up to symmetry."""
    poses = np.array([table.pose for table in reported]).reshape(-1, 3)
    names = np.array([table.kind.name for table in reported], str)
    matches = np.zeros((len(true), len(reported)), bool)
    for row, table in zip(matches, true, strict=True):
        row[:] = offsets(table.kind, table.pose, poses)[1] & (names == table.kind.name)
    found, right = int(matches.any(axis=1).sum()), int(matches.any(axis=0).sum())
    return Tally(len(true), found, len(reported), right)


def merged(guesses: Sequence[Table]) -> list[Table]:
    """One table for each group of guesses that would count as the same, the most guessed first."""
    groups: list[tuple[int, Table]] = []
    for kind in dict.fromkeys(table.kind for table in guesses):
        poses = np.array([table.pose for table in guesses if table.kind == kind])
        same = np.array([offsets(kind, pose, poses)[1] for pose in poses])
        left = np.ones(len(poses), bool)
        while left.any():
            leader = int((same[:, left].sum(axis=1) * left).argmax())
            members = same[leader] & left
            pose = poses[leader] + offsets(kind, poses[leader], poses[members])[0].mean(axis=0)
            groups.append((int(members.sum()), Table(kind, pose)))
            left &= ~members
    return [table for _, table in sorted(groups, key=lambda group: -group[0])]


def pooled(tallies: Iterable[Tally]) -> Tally:
    """The sum over several arenas."""
    counts = [(t.true, t.found, t.reported, t.right) for t in tallies]
    return Tally(*map(sum, zip(*counts, strict=True)))
