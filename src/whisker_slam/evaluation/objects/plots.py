"""What a report adds for the `objects` method."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY, ONLINE, png
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.objects.findings import Findings, Table

_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def draw_tables(axes: Axes, tables: Sequence[Table], colour: str, label: str) -> None:
    """Each table's outline and legs."""
    outlines = [table.legs() for table in tables]
    legs = [
        to_parent(np.array([*leg, table.pose[2]]), _SQUARE * table.kind.leg)
        for table in tables
        for leg in table.legs()
    ]
    axes.add_collection(PolyCollection(outlines, fc=(colour, 0.08), ec=colour, label=label))
    axes.add_collection(PolyCollection(legs, fc=colour, lw=0))


def draw_findings(axes: Axes, found: Findings, path: Array) -> None:
    """The objects, over the (n, 3) path and the touches that they came from."""
    axes.plot(*path[:, :2].T, color="#bbbbbb", lw=0.6, label="path", zorder=0)
    axes.add_collection(LineCollection(list(found.walls), colors="#333333", lw=2.5, label="wall"))
    draw_tables(axes, found.tables, ESTIMATE, "table")
    axes.plot(*found.posts.T, "s", color=ONLINE, ms=7, label="post")
    axes.plot(*found.touches.T, ".", color=ODOMETRY, ms=3, label="touch")
    for table in found.tables:
        if not np.isnan(table.probability):
            text = f"{table.kind.name}\n{table.probability:.0%}"
            x, y = table.pose[:2]
            axes.text(x, y, text, ha="center", va="center", size=9, parse_math=False)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


def object_pictures(estimator: Estimator) -> dict[str, bytes]:
    """Titled pictures, which are none for another kind of estimator."""
    found = estimator.findings()
    if found is None:
        return {}
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes = figure.subplots()
    draw_findings(axes, found, estimator.path().poses)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=5, frameon=False)
    return {"Objects": png(figure)}
