"""Fits the sensing models to labelled recordings, and measures them on what was held out.

For each label, the first half of the recorded time trains and the second half tests. The model
that is returned is then fitted again on everything.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.poses import Array
from whisker_slam.evaluation.calibration import fit_plots
from whisker_slam.io.recordings import SignalRecording
from whisker_slam.sensing.angle import fit_angle
from whisker_slam.sensing.filter import CHANNELS, FLAT_FOR, RAILED_FOR
from whisker_slam.sensing.free_air import fit_free_air
from whisker_slam.sensing.models import Model
from whisker_slam.sensing.radial import fit_radial
from whisker_slam.sensing.recorded import Detected, detect, quietest_free_air, started_frames
from whisker_slam.sensing.settings import SensingSettings
from whisker_slam.sensing.survey import drifts
from whisker_slam.sensing.texture import WINDOW, fit_texture, windows

logger = logging.getLogger(__name__)

MEANINGS = {
    "contacts": "Contacts found",
    "held_out": "Held out",
    "unfamiliar": "Of those, unlike any in training, so scored by the line",
    "line_rms_mm": "RMS error of the line on peak deflection (mm)",
    "rms_mm": "RMS error of the saved model (mm)",
    "approaches": "Approaches found",
    "rms_deg": "RMS error (degrees)",
    "accuracy": "Share told correctly",
    "median_mm": "Median error in tracking them, once settled (mm)",
    "whiskers": "Whiskers",
    "touches": "Touches found",
    "raw_rms": "Held-out RMS about the resting level (counts)",
    "residual_rms": "The same, with self-motion taken out (counts)",
    "windows": f"Held-out windows of {WINDOW:g} s",
}
LEAST_RATE = 50.0  # Hz, for a spectrum with anything in it
_LEAST_CONTACT_RATE = 5.0  # Hz
_GRAZE = 0.1  # of a recording's typical peak, under which a contact is not one of its examples


@dataclass(frozen=True)
class Fit:
    """A model, its held-out figures, and a picture of them."""

    model: Model
    figures: dict[str, float]
    picture: Figure


class UnfitError(WhiskerSlamError):
    """A recording that gives no model, with a picture of why."""

    def __init__(self, fault: InputError, picture: Figure) -> None:
        super().__init__(str(fault))
        self.picture = picture


def rms(errors: Array) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def _positions(recordings: Sequence[SignalRecording]) -> list[tuple[float, float]]:
    """Where each recording starts, and how long it is, as shares of its label's recordings."""
    labels = [recording.label for recording in recordings]
    return [
        (labels[:k].count(label) / labels.count(label), 1 / labels.count(label))
        for k, label in enumerate(labels)
    ]


def _examples(
    recordings: Sequence[SignalRecording],
    settings: SensingSettings,
    find: Callable[[Detected], list[Any]],
) -> tuple[Array, Array, Array]:
    """The examples, as an array of objects; their labels; and a mask of those held out."""
    rows = []
    for recording, (start, share) in zip(recordings, _positions(recordings), strict=True):
        recording.require_rate(_LEAST_CONTACT_RATE, "telling a contact")
        found = find(detect(recording.samples, recording.travel, settings))
        if not found:
            cause = (
                "holds no contact; 'whisker-slam calibrate whiskers' draws it with its threshold"
            )
            raise InputError(recording.path, cause)
        for example in found:
            late = start + share * example.t[0] / recording.samples.t[-1] >= 0.5
            rows.append((example, recording.label, late))
    examples, labels, held = (np.array(column) for column in zip(*rows, strict=True))
    if held.all() or not held.any():
        raise WhiskerSlamError("each label needs two contacts at least: one to fit, one to test")
    return examples, labels, held


def _fitted(fit: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return fit(*arguments)
    except ValueError as error:
        raise WhiskerSlamError(f"too little to fit on half of the recordings: {error}") from None


def firm_presses(detected: Detected) -> list[Any]:
    """A recording's contacts, without the grazes and rebounds between them."""
    presses = detected.presses()
    peaks = np.array([press.magnitude.max() for press in presses])
    typical = peaks @ peaks / peaks.sum() if presses else 0.0
    return [press for press, peak in zip(presses, peaks, strict=True) if peak > _GRAZE * typical]


def calibrate_radial(
    recordings: Sequence[SignalRecording],
    settings: SensingSettings,
    line_only: bool = False,
    whisker: int = -1,
) -> Fit:
    """Labels are distances from the follicle in millimetres."""
    presses, labels, held = _examples(recordings, settings, firm_presses)
    if not 1 <= labels.min() <= labels.max() <= 2000:
        raise WhiskerSlamError("labels must be distances in millimetres, from 1 to 2000")
    model = _fitted(fit_radial, presses[~held], labels[~held] / 1000, line_only)
    line = 1000 * np.array([model.on_line(press) for press in presses[held]])
    own = 1000 * np.array([model.estimate(press)[0] for press in presses[held]])
    refused = np.isnan(own)
    own[refused] = line[refused]
    figures = {
        "contacts": len(presses),
        "held_out": int(held.sum()),
        "unfamiliar": int(refused.sum()),
        "line_rms_mm": rms(line - labels[held]),
        "rms_mm": rms(own - labels[held]),
    }
    model = fit_radial(list(presses), labels / 1000, line_only, whisker)
    sigma = max(model.regression.sigma, rms(own - labels[held]) / 1000)
    model = replace(model, regression=replace(model.regression, sigma=sigma))
    estimates = {"line on peak deflection": line, f"saved model ({model.method})": own}
    return Fit(model, figures, fit_plots.against_labels(labels[held], estimates, "distance (mm)"))


def calibrate_angle(recordings: Sequence[SignalRecording], settings: SensingSettings) -> Fit:
    """Labels are degrees between the heading and the wall: 90 is head-on, under 90 to the right."""
    approaches, labels, held = _examples(recordings, settings, Detected.approaches)
    if not 0 < labels.min() <= labels.max() < 180:
        raise WhiskerSlamError("labels must be wall angles in degrees, between 0 and 180")
    normals = np.radians(labels + 90)
    model = _fitted(fit_angle, approaches[~held], normals[~held])
    own = np.degrees([model.best(approach) for approach in approaches[held]]) - 90
    figures = {
        "approaches": len(approaches),
        "held_out": int(held.sum()),
        "rms_deg": rms(own - labels[held]),
    }
    picture = fit_plots.against_labels(labels[held], {"templates": own}, "wall angle (degrees)")
    return Fit(_fitted(fit_angle, approaches, normals), figures, picture)


def calibrate_texture(recordings: Sequence[SignalRecording]) -> Fit:
    """Labels are numbers of the user's choosing, such as grits."""
    for recording in recordings:
        recording.require_rate(LEAST_RATE, "texture")
    signals = [r.samples.deflection.reshape(len(r.samples.t), -1) for r in recordings]
    rates, labels = [r.rate for r in recordings], np.array([r.label for r in recordings])
    cuts = [
        round(len(signal) * min(max((0.5 - start) / share, 0), 1))
        for signal, (start, share) in zip(signals, _positions(recordings), strict=True)
    ]
    model = _fitted(fit_texture, [s[:c] for s, c in zip(signals, cuts, strict=True)], rates, labels)
    pairs = np.array(
        [
            (label, model.estimate(window, rate)[0])
            for signal, cut, rate, label in zip(signals, cuts, rates, labels, strict=True)
            for window in windows(signal[cut:], rate, WINDOW / 4)
        ]
    ).reshape(-1, 2)
    if not len(pairs):
        raise WhiskerSlamError(
            f"nothing is left to test on; record {2 * WINDOW:g} s or more of each"
        )
    figures = {
        "windows": len(pairs),
        "accuracy": float(np.mean(pairs[:, 0] == pairs[:, 1])),
    }
    return Fit(fit_texture(signals, rates, labels), figures, fit_plots.confusion(pairs))


def calibrate_whiskers(recording: SignalRecording, settings: SensingSettings) -> Fit:
    """Every whisker, whisking if it has a motor. Free air is learned between any touches."""
    recording.require_rate(_LEAST_CONTACT_RATE, "telling a contact")
    samples = recording.samples
    frames, rate = started_frames(samples, settings)
    frames = frames[math.ceil(0.1 * rate) if len(frames) else 0 :]
    half, count = len(frames) // 2, samples.deflection.shape[1]
    if not half >= max(0.4 * rate, 8):
        raise InputError(recording.path, "is too short; record a second at least")
    names = recording.names or [f"whisker {k}" for k in range(count)]
    whisking = bool(np.ptp(samples.angle))
    if not (whisking or settings.strong_drift) and drifts(frames, rate, settings):
        logger.warning("the resting levels drift fast; set sensing.strong_drift=true, as here")
        settings = settings.model_copy(update={"strong_drift": True})
    detected = detect(samples, None, settings)
    picture = fit_plots.channels(samples, detected, names)
    span = 0.9 * len(frames) / rate
    for cause, column in (("saturated", RAILED_FOR), ("dead: the signal never changes", FLAT_FOR)):
        if (mask := frames[-1, :, column] > span).any():
            which = ", ".join(map(str, np.flatnonzero(mask)))
            fault = InputError(recording.path, f"whisker(s) {which}, counting from 0: {cause}")
            raise UnfitError(fault, picture)
    model, blocked = fit_free_air(frames, rate, settings)
    early, _ = fit_free_air(frames[:half], rate, settings)
    figures: dict[str, float] = {"whiskers": count, "touches": len(detected.touches)}
    if blocked.any() or detected.touches or settings.strong_drift:
        return Fit(quietest_free_air(frames, rate, whisking, settings), figures, picture)
    before = frames[half:, :, CHANNELS:] - frames[:half, :, CHANNELS:].mean(axis=0)
    figures |= {"raw_rms": rms(before), "residual_rms": rms(early.residual(frames[half:]))}
    return Fit(model, figures, picture)
