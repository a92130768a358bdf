"""The still pictures of a run: `map.png`, and errors over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array
from whisker_slam.evaluation.metrics import errors, matched
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY, ONLINE, TRUTH
from whisker_slam.evaluation.report.run import Run

CELL_COLOURS = ("#e3e7ec", "#ffffff", "#a9b1bc", "#11151c")  # unknown, free, uncertain, occupied
_MAX_SIDE = 1600  # cells of a map as shown; more than a screen has would only add bytes
# Shares of the figure, with room for the longest tick labels. A layout engine would find its own,
# but doubles the time to draw.
_MAP_MARGINS = {
    "left": 0.075,
    "right": 0.985,
    "bottom": 0.07,
    "top": 0.93,
    "wspace": 0.15,
    "hspace": 0.28,
}
_TIME_MARGINS = {"left": 0.085, "right": 0.99, "bottom": 0.1, "top": 0.92, "hspace": 0.1}


def shown_cells(grid: OccupancyGrid) -> tuple[Array, tuple[float, float, float, float]]:
    """Indices into `CELL_COLOURS` (rows along +y), and their left, right, bottom and top (m).

    A large map is coarsened by keeping the darkest cell of each block, so that no wall vanishes.
    """
    grid = grid.cropped()
    states = [grid.occupied, grid.probability > 0.5, grid.probability < 0.5]
    cells = np.select(states, [np.uint8(3), np.uint8(2), np.uint8(1)], np.uint8(0))
    step = -(-max(cells.shape) // _MAX_SIDE)
    cells = np.pad(cells, [(0, -side % step) for side in cells.shape])
    (rows, columns), (x, y) = cells.shape, grid.origin
    extent = x, x + columns * grid.resolution, y, y + rows * grid.resolution
    return cells.reshape(rows // step, step, columns // step, step).max(axis=(1, 3)), extent


def _draw_path(axes: Axes, poses: Array, colour: str, label: str) -> None:
    axes.plot(*poses[:, :2].T, color=colour, lw=0.6, label=label)


def map_figure(run: Run) -> Figure:
    """The map, large and with nothing over it. Beside it, the final path and odometry's."""
    figure = Figure(figsize=(12, 7.6))
    panels = figure.subplot_mosaic("mf;mo", width_ratios=(2.2, 1), gridspec_kw=_MAP_MARGINS)
    chart, final, reckoned = (panels[key] for key in "mfo")
    cells, extent = shown_cells(run.grid)
    shades = ListedColormap(CELL_COLOURS)
    chart.imshow(
        cells, shades, vmin=0, vmax=3, origin="lower", extent=extent, interpolation_stage="rgba"
    )
    chart.use_sticky_edges = False  # Otherwise the outermost walls merge with the frame.
    chart.margins(0.02)
    chart.plot(*run.path.poses[0, :2], "o", color=ESTIMATE, ms=5)
    chart.set(facecolor=CELL_COLOURS[0], xlabel="x (m)", ylabel="y (m)")
    chart.set_title("Map: black is solid, white free and grey unknown; the dot is the start")
    if run.truth is not None:
        for axes in (final, reckoned):
            _draw_path(axes, run.aligned(run.truth), TRUTH, "truth")
    _draw_path(final, run.path.poses, ESTIMATE, "final path")
    if run.odometry is None:
        _draw_path(reckoned, run.online.poses, ONLINE, "online path")
    else:
        _draw_path(reckoned, run.aligned(run.odometry), ODOMETRY, "odometry alone")
    for axes in (final, reckoned):
        axes.locator_params(nbins=4)
        legend = axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        for line in legend.get_lines():
            line.set_linewidth(2)
    for axes in panels.values():
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def time_figure(run: Run) -> Figure:
    """Errors over time, or without truth the corrections; and the stated uncertainty."""
    figure = Figure(figsize=(11, 5))
    rows = 2 if run.history else 1
    top, *rest = figure.subplots(rows, sharex=True, squeeze=False, gridspec_kw=_TIME_MARGINS)[:, 0]
    reference = run.path if run.truth is None else run.truth
    start, t = run.path.t[0], matched(run.path, reference)
    for path, colour, label in (
        (run.odometry, ODOMETRY, "odometry"),
        (run.online, ONLINE, "online"),
        (run.path, ESTIMATE, "final"),
    ):
        if path is not None and path is not reference:
            top.plot(t - start, errors(path.at(t), reference.at(t)), c=colour, lw=1, label=label)
    top.set_ylabel("from the final path (m)" if run.truth is None else "error, aligned (m)")
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    if run.history:
        sigma = np.sqrt(run.history.covariances[:, 0, 0] + run.history.covariances[:, 1, 1])
        rest[0].plot(run.path.t - start, sigma, color=ONLINE, lw=1)
        rest[0].set_ylabel("online position σ (m)")
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    figure.axes[-1].set_xlabel("time (s)")
    return figure
