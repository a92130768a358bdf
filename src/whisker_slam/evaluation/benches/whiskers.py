"""Other labs' whiskers, and contours from a sliding touch.

The real recordings are `whiskers/pin-sweeps` and `drone/as-logged`, under the folder that
WHISKER_SLAM_DATA names. Without them only the simulated contours are scored.
"""

import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.records import Command, SampleBlock, ends
from whisker_slam.core.world import Solid, World, upright
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.calibration.drags import stage_recording
from whisker_slam.evaluation.calibration.slide_fit import SETTLING, fit_sweeps, sweeps_of, track
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.trials import Trials
from whisker_slam.io import resources
from whisker_slam.io.logs import open_log
from whisker_slam.io.recordings import read_recording
from whisker_slam.pipeline import offline
from whisker_slam.pipeline.calibration import save_model
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.stages import build_extractor, build_simulator, load_robot
from whisker_slam.sensing.detector import Detector
from whisker_slam.sensing.settings import SensingSettings

logger = logging.getLogger(__name__)

_PINS = {"may_04": "May_04", "may_22": "May_22"}  # our columns, and the mark in the files' names
_BOUT_GAP = 1.0  # s; flags closer than this are one bout
_BOUT_SLACK = 0.5  # s by which two detectors may differ about when
_COUNTS = {
    "flagged": "bouts flagged",
    "found": "found",
    "begun": "with an onset of ours",
    "extra": "extra",
    "their_s": "s flagged",
    "our_s": "s found",
    "minutes": "minutes",
}
_FIRST_SEED = 100  # Seeds below were used to choose the tracker's constants.
_DRAG_SPEED, _DRAG_TIME = 0.04, 14.0  # m/s and s


def _lab(name: str) -> str:
    return str(resources.share() / "config" / "labs" / name)


def pin_errors(folder: str, day: str) -> dict[str, list[float]]:
    """Each test sweep's errors in metres, once settled, and then all their sigmas."""
    columns = [_lab(f"pins/{day}.yaml")]
    files = sorted(Path(folder).glob(f"*{_PINS[day]}*.csv"))
    read = {
        file.stem: sweeps_of(read_recording(file, columns=columns, stage=True)) for file in files
    }
    model = fit_sweeps([sweep for name in read if "calib" in name for sweep in read[name]])
    found: dict[str, list[float]] = {"errors": [], "sigmas": [], "sweeps": []}
    for sweep in (sweep for name in read if "calib" not in name for sweep in read[name]):
        if len(sweep.points) > SETTLING:
            points, sigmas = track(model, sweep)
            errors = np.linalg.norm(points - sweep.points, axis=1)[SETTLING:]
            found["errors"] += errors.tolist()
            found["sigmas"] += sigmas[SETTLING:].tolist()
            found["sweeps"].append(float(np.median(errors)))
    return found


def _bouts(t: Array, flags: Array) -> Array:
    """(n, 2) starts and ends."""
    times = t[flags]
    gaps = np.flatnonzero(np.diff(times) > _BOUT_GAP)
    return (
        times[np.column_stack([np.r_[0, gaps + 1], np.r_[gaps, -1]])]
        if len(times)
        else np.empty((0, 2))
    )


def drone_flight(file: str) -> dict[str, float]:
    """Each whisker's bouts beside those flagged on board, and the map made from ours."""
    path, columns = Path(file), _lab("drone/columns.yaml")
    settings = load_settings(_lab("drone/drone.yaml"))
    robot, samples = load_robot(settings), read_recording(path, columns=[columns]).samples
    depths = [columns, "whiskers.left=KFwhisker1", "whiskers.right=KFwhisker2"]
    on_board = read_recording(path, columns=depths).samples
    frames = Detector(["left", "right"], robot.moving, settings.sensing).push(samples)
    counts = dict.fromkeys(_COUNTS, 0.0) | {"minutes": float(samples.t[-1]) / 60}
    for w in range(len(robot.whiskers)):
        theirs = _bouts(on_board.t, on_board.deflection[:, w, 0] != 0)
        ours = _bouts(frames.t, frames.rows["touching"][:, w])
        begins = (ours[:, :1] > theirs[:, 0] - 3 * _BOUT_SLACK) & (ours[:, :1] < theirs[:, 1])
        meets = (ours[:, :1] < theirs[:, 1] + _BOUT_SLACK) & (
            ours[:, 1:] > theirs[:, 0] - _BOUT_SLACK
        )
        counts["flagged"] += len(theirs)
        counts["found"] += int(meets.any(axis=0).sum())
        # Being in contact all the time would find every bout, so these two are shown as well.
        counts["begun"] += int(begins.any(axis=0).sum())
        counts["their_s"] += float(np.ptp(theirs, axis=1).sum())
        counts["our_s"] += float(np.ptp(ours, axis=1).sum())
        counts["extra"] += int((~meets.any(axis=1)).sum())
    log, mapper = open_log(path, columns=[columns]), Mapper(settings)
    offline.map_log(log, mapper)
    truth = log.truth()
    assert truth is not None
    return counts | score(mapper.estimator.path(), truth, log.odometry())


def _gaps(solid: Solid, points: Array) -> Array:
    """Distances (n,) from an upright solid's outline."""
    local = (points - solid.pose[:2, 3]) @ solid.pose[:2, :2]
    if solid.shape == "cylinder":
        return np.abs(np.linalg.norm(local, axis=1) - solid.size[0] / 2)
    out = np.abs(local) - solid.size[:2] / 2
    return np.abs(np.linalg.norm(np.maximum(out, 0), axis=1) + np.minimum(out.max(axis=1), 0))


def contour_trial(seed: int) -> dict[str, list[float]]:
    """Errors in metres of the contacts on each shape, tracked and with each put at the tip.

    Contacts are placed by the true pose of their report, but tracked with odometry.
    """
    faults = load_settings(None, ["faults"]).sim.faults.model_dump()
    mounting = {
        f"sim.faults.{k}": v for k, v in faults.items() if k.startswith(("mount", "length"))
    }
    robot_file, given = _lab("side_whisker/side_whisker.yaml"), mounting | {"seed": seed}
    settings = load_settings(robot_file, (), given)
    robot, rng = load_robot(settings), np.random.default_rng([seed, 1])
    near, turn = rng.uniform(0.13, 0.16, 2), rng.uniform(-0.1, 0.1)  # the tip passes at y = 0.2
    shapes = (
        upright("cylinder", (0.15, near[0] + 0.06, 0), (0.12, 0.12, 0.2)),
        upright("box", (0.17, near[1] + 0.075, turn), (0.15, 0.15, 0.2)),
    )
    errors: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        save_model(
            model := Path(folder, "slide.npz"), fit_sweeps(sweeps_of(stage_recording(settings, 0)))
        )
        ways: dict[str, dict[str, Any]] = {
            "": {"sensing.calibration": [str(model)]},
            " at tip": {"sensing.slide_at_tip": True},
        }
        for solid in shapes:
            simulator = build_simulator(settings, robot, World("drag", (solid,)))
            readings, truth = [], []
            while simulator.t < _DRAG_TIME:
                readings += simulator.step(
                    Command(np.array([_DRAG_SPEED * (simulator.t > 1.5), 0, 0]))
                )
                truth.append([simulator.t, *simulator.true_pose])
            times, *poses = np.transpose(truth)
            for way, more in ways.items():
                extractor = build_extractor(load_settings(robot_file, (), given | more), robot)
                errors[solid.shape + way] = [
                    float(gap)
                    for reading in readings
                    for whisk in extractor.push(reading)
                    for pose in [np.array([np.interp(whisk.t, times, p) for p in poses])]
                    for gap in _gaps(
                        solid, to_parent(pose, ends(whisk.contacts[whisk.contacts["hit"] > 0]))
                    )
                ]
    return errors


def sensing_load(channels: int) -> float:
    """Share of a core that filtering and detection take for 28 whiskers at 2 kHz."""
    noise = np.random.default_rng(0).normal(30_000, 6, (2000, 28, channels)).astype(np.float32)
    detector = Detector([""] * 28, np.zeros(28, bool), SensingSettings())
    angle, began = np.zeros((40, 28), np.float32), 0.0
    for k in range(1100):
        began = time.process_time() if k == 100 else began
        rows = 40 * k + np.arange(40)
        detector.push(SampleBlock(k, rows / 2000, noise[rows % 2000], angle))
    return (time.process_time() - began) / 20


def _pins(trials: Trials, folder: Path) -> BenchResult:
    days = trials.map("Pin sweeps", pin_errors, [(str(folder), day) for day in _PINS])
    rows: list[Any] = [
        (
            day,
            len(d["sweeps"]),
            *(
                1000 * float(f(d[k]))
                for f, k in ((np.median, "errors"), (max, "sweeps"), (np.median, "sigmas"))
            ),
        )
        for day, d in zip(_PINS, days, strict=True)
    ]
    headings = ("whisker", "sweeps", "median error", "worst sweep's", "median sigma")
    median = float(np.median([error for day in days for error in day["errors"]]))
    return BenchResult(
        {"pin_error_median_m": median}, [ResultTable("A pin, mm (target: 1)", headings, rows)]
    )


def _drone(trials: Trials, folder: Path) -> BenchResult:
    files = sorted(folder.glob("*.csv"))
    flights = trials.map("Drone flights", drone_flight, [(str(file),) for file in files])
    total = {key: sum(f[key] for f in flights) for key in ("flagged", "found", "extra", "minutes")}
    figures = {
        "drone_bouts_found_fraction": total["found"] / total["flagged"],
        "drone_extra_bouts_per_minute": total["extra"] / total["minutes"],
        "drone_omega_median": float(np.median([f["omega"] for f in flights])),
    }
    keys = (*_COUNTS, "odometry_error_median_m", "error_median_m", "omega")
    rows: list[Any] = [
        (file.stem, *(f[key] for key in keys)) for file, f in zip(files, flights, strict=True)
    ]
    headings = ("flight", *_COUNTS.values(), "odometry (m)", "E (m)", "Ω")
    return BenchResult(figures, [ResultTable("The drone's raw barometers", headings, rows)])


def _contours(trials: Trials) -> BenchResult:
    seeds = range(_FIRST_SEED, _FIRST_SEED + (trials.count or 10))
    runs = trials.map("Contours", contour_trial, [(seed,) for seed in seeds])
    pooled = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
    rows: list[Any] = [
        (key, len(e), *(1000 * np.quantile(e, (0.5, 0.9))).tolist()) for key, e in pooled.items()
    ]
    median = float(np.median(np.concatenate([pooled["cylinder"], pooled["box"]])))
    title = f"Simulated contours with mounting errors, mm, {len(seeds)} seeds (target: 3)"
    table = ResultTable(title, ("shape", "contacts", "median", "90 %"), rows)
    return BenchResult({"contour_error_median_m": median}, [table])


def run(trials: Trials) -> BenchResult:
    """`trials.count` is the number of simulated whiskers."""
    data, parts = Path(os.environ.get("WHISKER_SLAM_DATA", ".")).resolve(), []
    for part, folder in ((_pins, data / "whiskers/pin-sweeps"), (_drone, data / "drone/as-logged")):
        if folder.is_dir():
            parts.append(part(trials, folder))
        else:
            logger.warning("no recordings at %s; set WHISKER_SLAM_DATA to score on them", folder)
    loads = {channels: sensing_load(channels) for channels in (2, 6)}
    table = ResultTable(
        "28 whiskers at 2 kHz", ("channels", "share of a core"), list(loads.items())
    )
    parts += [_contours(trials), BenchResult({"detection_core_fraction": loads[6]}, [table])]
    figures = {key: value for part in parts for key, value in part.figures.items()}
    return BenchResult(figures, [table for part in parts for table in part.tables])
