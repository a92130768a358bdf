"""Robust least squares over a graph's free poses, its surfaces and, if asked, the calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.slam.common.least_squares import NormalEquations, elimination_order
from whisker_slam.slam.graph.backend import factors, self_calibration
from whisker_slam.slam.graph.backend.factors import Closure, Layout, Steps, Unknowns
from whisker_slam.slam.graph.model.geometry import along, twisted
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import CURVATURE, HEADING, LOOSE, Surfaces

# The robust loss's width at each iteration, in its usual widths.
NEAR = (1.0, 1.0)
FAR = (30.0, 8.0, 3.0, 1.5)  # graduated non-convexity, for matches that the poses do not yet obey
_DAMPING = 1e-4  # holds a stretch that nothing ties to the map
_SAMPLES = 16  # from the posterior, for the error to expect
_CONVERGED = 1.0  # fall in chi-square
_GUIDED = 2  # iterations in which slips are taken from a closure's filter, and not from the poses


@dataclass(frozen=True)
class Solution:
    """The last linearisation of an `optimise`."""

    layout: Layout
    equations: NormalEquations

    def twist_covariance(self, node: int) -> Array:
        """The (3, 3) covariance of a node's map-frame twist, given the fixed nodes."""
        columns = self.layout.poses[node]
        return self.equations.covariance(columns) if columns[0] >= 0 else np.zeros((3, 3))

    def position_sigma(self, poses: Array) -> float:
        """The median error to expect of the free poses among (n, 3), after a rigid alignment, m."""
        free = self.layout.poses[:, 0] >= 0
        vx, vy, turn = np.moveaxis(self.equations.samples(_SAMPLES)[self.layout.poses[free]], 1, 0)
        places = (poses[free, :2] @ (1, 1j))[:, None]
        errors = vx + 1j * vy + 1j * turn * places
        errors, places = errors - errors.mean(axis=0), places - places.mean()
        turns = (errors * places.conj()).sum(axis=0).imag / ((np.abs(places) ** 2).sum() + 1e-12)
        return float(np.median(np.abs(errors - 1j * turns * places), axis=0).mean())


def _apply(
    graph: Graph, surfaces: Surfaces, layout: Layout, carriers: Array, change: Array
) -> None:
    """Take a step. A surface cannot slide along itself, so it rides on a node that touched it."""
    change = np.append(change, 0.0)  # for the fixed unknowns
    twists, own, table = change[layout.poses], change[layout.surfaces], surfaces.table
    graph.poses = twisted(graph.poses, twists)
    carried = twists[carriers] * (layout.surfaces[:, :1] >= 0)
    normals = np.column_stack([np.cos(table[:, HEADING]), np.sin(table[:, HEADING])])
    shift = own[:, 0] - (along(normals, table) * carried).sum(axis=1)
    table[:, :2] += normals * shift[:, None]
    table[:, :2] = twisted(table, carried)[:, :2]
    table[:, HEADING] += own[:, 1]
    table[:, CURVATURE] += own[:, 2]
    if layout.calibration[0] >= 0:
        graph.calibration = self_calibration.stepped(graph.calibration, change[layout.calibration])
    if (axis := graph.calibration.axis) is not None and layout.axis >= 0:
        graph.calibration = replace(graph.calibration, axis=axis + float(change[layout.axis]))


def optimise(
    graph: Graph,
    surfaces: Surfaces,
    widths: Sequence[float] = NEAR,
    *,
    closure: Closure | None = None,
    unknowns: Unknowns = Unknowns.POSES,
) -> Solution | None:
    """Move the graph and its surfaces, in place, by up to one step for each of `widths`.

    A `closure` takes the widths for itself. None is returned if no pose is free.
    """
    if graph.status["fixed"].all():
        return None
    layout, place = Layout.of(graph, surfaces, unknowns), None
    carriers, owned = np.zeros(len(surfaces), np.int64), surfaces.owners != LOOSE
    carriers[surfaces.owners[owned]] = graph.hits["node"][owned]
    squared = factors.squared_walls(graph, surfaces)
    for iteration, width in enumerate(widths):
        steps = Steps(graph, closure.strains if closure and iteration < _GUIDED else None)
        *contacts, used = factors.contact_rows(graph, surfaces, layout, 1.0 if closure else width)
        rows = [steps.rows(layout), *contacts, *factors.anchor_rows(graph, layout)]
        rows += factors.surface_rows(graph, surfaces, layout, carriers)
        rows.append(
            factors.square_rows(graph, surfaces, layout, squared, 1.0 if closure else width)
        )
        if closure:
            rows.append(factors.closure_rows(graph, closure, layout, width))
        if unknowns >= Unknowns.BIAS:
            rows += self_calibration.prior_rows(graph, layout)
        if place is None:
            place = elimination_order(rows, layout.leaders())
        equations = NormalEquations(rows, place, _DAMPING)
        last = iteration == len(widths) - 1 or (width == 1 and equations.gain < _CONVERGED)
        if last and unknowns == Unknowns.CALIBRATION:
            weights = graph.hit_weights()[used]
            graph.calibration = self_calibration.refit_noise(
                graph, steps, weights, *equations.redundancy()
            )
        _apply(graph, surfaces, layout, carriers, equations.change)
        if last:
            break
    return Solution(layout, equations)
