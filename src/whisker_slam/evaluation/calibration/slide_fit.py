"""Fits the model of a sliding contact to a stage's recording, and scores tracking with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.evaluation.calibration import fit_plots
from whisker_slam.evaluation.calibration.whisker_fits import Fit
from whisker_slam.io.recordings import SignalRecording
from whisker_slam.sensing.slide_model import SlideModel, fit_slide, resting_level
from whisker_slam.sensing.slide_tracker import SlideTracker

SETTLING = 15  # samples in contact that are not scored, as in Lin and others
_NEW_SWEEP = 5.0  # usual steps of the stage
_TOUCH = 0.03  # share of a firm contact's signal
_AT_REST = 0.07  # the same, within which a sweep's first sample is taken for its resting level
_MAX_CHECKS = 12


@dataclass(frozen=True)
class Sweep:
    """One unbroken contact with a pin."""

    points: Array  # (n, 3) the pin in the whisker frame, m
    signal: Array  # (n, channels) from rest


def sweeps_of(recording: SignalRecording, whisker: int = 0) -> list[Sweep]:
    """The contacts in a recording. Each pass of the stage that starts free sets its own rest."""
    if recording.contact is None:
        raise InputError(
            recording.path,
            "does not say where the contact was; name those columns with --columns "
            "contact.x=COLUMN, and likewise y and z",
        )
    points, signal = recording.contact, recording.samples.deflection[:, whisker].astype(float)
    rest, spread = resting_level(signal)
    firm = np.quantile(np.linalg.norm(signal - rest, axis=1), 0.9)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    leaps = 1 + np.flatnonzero(steps > _NEW_SWEEP * usual)
    found = []
    for where, own in zip(np.split(points, leaps), np.split(signal, leaps), strict=True):
        own = own - (own[0] if np.linalg.norm(own[0] - rest) < _AT_REST * firm else rest)
        touching = np.linalg.norm(own, axis=1) > max(
            _TOUCH * firm, min(4 * spread, _AT_REST * firm) / 2
        )
        touching &= np.isfinite(where).all(axis=1)
        edges = np.flatnonzero(np.diff(touching, prepend=False, append=False)).reshape(-1, 2)
        found += [Sweep(where[a:b], own[a:b]) for a, b in edges if b - a > 1]
    if not found:
        raise InputError(recording.path, "holds no contact: its signals never leave their rest")
    return found


def track(model: SlideModel, sweep: Sweep) -> tuple[Array, Array]:
    """The pin's (n, 3) estimated places and (n,) sigmas, from the signal and the stage's steps."""
    frames = np.tile(np.eye(4), (len(sweep.points), 1, 1))
    frames[:, :3, 3] = sweep.points[0] - sweep.points
    tracker = SlideTracker(model, frames[0], sweep.signal[0])
    beliefs = [tracker.point()]
    for frame, signal in zip(frames[1:], sweep.signal[1:], strict=True):
        tracker.update(frame, signal, force=True)
        beliefs.append(tracker.point())
    points, covariances = map(np.array, zip(*beliefs, strict=True))
    return points, np.sqrt(np.trace(covariances, axis1=1, axis2=2))


def fit_sweeps(sweeps: Sequence[Sweep], whisker: int = -1) -> SlideModel:
    """The model of these sweeps."""
    points, signal = (np.concatenate([getattr(s, k) for s in sweeps]) for k in ("points", "signal"))
    try:
        return fit_slide(points, signal, whisker)
    except ValueError as error:
        raise WhiskerSlamError(f"too little to fit a slide model: {error}") from None


def calibrate_slide(
    recordings: Sequence[SignalRecording], checks: Sequence[SignalRecording] = (), whisker: int = -1
) -> Fit:
    """Tracking is scored on `checks`, or else on some sweeps that are left out of a first fit."""
    own = min(max(whisker, 0), recordings[0].samples.deflection.shape[1] - 1)
    sweeps = [sweep for recording in recordings for sweep in sweeps_of(recording, own)]
    model = trial = fit_sweeps(sweeps, whisker)
    tests = [sweep for recording in checks for sweep in sweeps_of(recording, own)]
    if not checks:
        held = range(2, len(sweeps), max(len(sweeps) // _MAX_CHECKS, 5))
        tests = [sweeps[k] for k in held]
        trial = fit_sweeps([s for k, s in enumerate(sweeps) if k not in held])
    elif tests[0].signal.shape[1] != model.channels:
        raise InputError(checks[0].path, f"has other channels than {recordings[0].path.name}")
    tracks = [track(trial, sweep) for sweep in tests]
    errors = [np.linalg.norm(p - s.points, axis=1) for s, (p, _) in zip(tests, tracks, strict=True)]
    figures = {"contacts": len(sweeps), "held_out": len(tests)}
    # A calibration's own sweeps may be too coarse for the usual settling.
    settled = [e[SETTLING if checks else min(SETTLING, len(e) // 2) :] for e in errors]
    scored = np.concatenate([np.empty(0), *settled])
    scores = {"median_mm": 1000 * float(np.median(scored))} if len(scored) else {}
    examples = np.concatenate([sweep.points for sweep in sweeps])
    pairs = [(s.points, p) for s, (p, _) in zip(tests, tracks, strict=True)]
    return Fit(model, figures | scores, fit_plots.slides(examples, pairs, errors))
