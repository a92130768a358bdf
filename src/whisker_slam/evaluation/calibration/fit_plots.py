"""Pictures of how a calibration does on what was held out."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from whisker_slam.core.poses import Array
from whisker_slam.core.records import SampleBlock, WhiskerStatus
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY
from whisker_slam.sensing.recorded import Detected

_POINTS = 4000  # on one line of a plot


def against_labels(labels: Array, estimates: Mapping[str, Array], quantity: str) -> Figure:
    """Each way of estimating (n,) values, against their (n,) labels."""
    figure = Figure(figsize=(6, 5.5), layout="constrained")
    axes = figure.subplots()
    axes.axline((labels.min(),) * 2, slope=1, color="0.7", lw=1)
    colours = (ODOMETRY, ESTIMATE)[-len(estimates) :]
    for (name, values), colour in zip(estimates.items(), colours, strict=True):
        axes.plot(labels, values, "o", ms=4, alpha=0.6, color=colour, label=name)
    axes.set(
        title="Held-out contacts", xlabel=f"labelled {quantity}", ylabel=f"estimated {quantity}"
    )
    axes.legend()
    return figure


def confusion(pairs: Array) -> Figure:
    """How often each label (first column) was taken for each other (second)."""
    labels = np.unique(pairs[np.isfinite(pairs)])
    counts = (pairs[:, :1] == labels).T.astype(int) @ (pairs[:, 1:] == labels)
    figure = Figure(figsize=(5.5, 5), layout="constrained")
    axes = figure.subplots()
    axes.imshow(counts, "Blues", vmin=0, vmax=1.8 * counts.max())
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, str(count), ha="center", va="center")
    ticks = range(len(labels)), [f"{label:g}" for label in labels]
    axes.set_xticks(*ticks)
    axes.set_yticks(*ticks)
    axes.set(title="Held-out windows", xlabel="told as", ylabel="labelled")
    return figure


def _envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """At most `_POINTS` rows of (n, k) values, keeping each stretch's least and greatest."""
    starts = np.arange(0, len(t), max(2 * len(t) // _POINTS, 1))
    both = np.stack([f.reduceat(values, starts) for f in (np.fmin, np.fmax)], axis=1)
    return np.repeat(t[starts], 2), both.reshape(-1, values.shape[1])


def channels(samples: SampleBlock, detected: Detected, names: Sequence[str]) -> Figure:
    """For each whisker: its raw channels, and what is left of them beside the threshold."""
    figure = Figure(figsize=(13, 0.6 + 2.1 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), 2, sharex=True, squeeze=False)
    for w, (name, (raw, sensed)) in enumerate(zip(names, panels, strict=True)):
        rows, t = detected.frames.rows[:, w], detected.frames.t
        used = [c for c in range(samples.deflection.shape[2]) if samples.deflection[:, w, c].any()]
        values = samples.deflection[:, w, used or [0]].astype(float)
        values[np.cumsum(values != 0, axis=0) == 0] = np.nan  # not started yet
        values -= np.nanmedian(values, axis=0) if used else 0
        raw.plot(
            *_envelope(samples.t, values), lw=0.6, label=[f"channel {c + 1}" for c in used] or None
        )
        sensed.plot(*_envelope(t, rows["deflection"][:, used or [0]]), lw=0.6)
        working = rows["status"] == WhiskerStatus.OK
        sizes = np.column_stack([rows["magnitude"], np.where(working, rows["threshold"], np.nan)])
        times, sizes = _envelope(t, sizes)
        sensed.plot(times, sizes[:, 0], "k", lw=0.7, label="size of all together")
        sensed.plot(times, sizes[:, 1], "r--", lw=0.8, label="threshold")
        for mask, colour, label in (
            (rows["touching"], "c", "contact"),
            (~working, "0.5", "left out"),
        ):
            edges = t[
                np.minimum(np.flatnonzero(np.diff(mask, prepend=False, append=False)), len(t) - 1)
            ]
            spans = [(a, b - a) for a, b in edges.reshape(-1, 2)]
            where = sensed.get_xaxis_transform()
            sensed.broken_barh(spans, (0, 1), transform=where, color=colour, alpha=0.2, label=label)
        knee = np.nanmedian(sizes[:, 1]) if working.any() else 1.0
        sensed.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(knee)))
        raw.set_ylabel(name.replace("$", r"\$"))
    panels[0, 0].set_title("As recorded, about each channel's median")
    panels[0, 1].set_title("Filtered, with the resting level taken out")
    for axes in panels[0]:
        axes.legend(fontsize="small", ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1.12))
    for axes in panels[-1]:
        axes.set_xlabel("time (s)")
    return figure


def slides(
    examples: Array, tracks: Sequence[tuple[Array, Array]], errors: Sequence[Array]
) -> Figure:
    """The (n, 3) examples, and each held-out sweep's true and tracked points and their errors."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    above, along = figure.subplots(1, 2)
    above.plot(*1000 * examples[:, :2].T, ".", color="0.85", ms=2, label="fitted on")
    for k, ((true, tracked), error) in enumerate(zip(tracks, errors, strict=True)):
        above.plot(*1000 * true[:, :2].T, "k", lw=1, label=None if k else "pin")
        above.plot(
            *1000 * tracked[:, :2].T, ".", color=ESTIMATE, ms=3, label=None if k else "tracked"
        )
        along.semilogy(1000 * error, color=ESTIMATE, lw=0.8)
    above.set(title="In the whisker's frame", xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    along.set(title="Held-out sweeps", xlabel="samples in contact", ylabel="error (mm)")
    above.legend()
    return figure
