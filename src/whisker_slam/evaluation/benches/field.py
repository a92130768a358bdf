"""The default estimator in untidy places: generated ones with faults, and outside logs.

The logs are `field-logs/` and `drone/`, under the folder that WHISKER_SLAM_DATA names. Without them
those tables are left out.
"""

import logging
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from whisker_slam.core.poses import Trajectory
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.metrics import errors, score
from whisker_slam.evaluation.recording import record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.io.logs import open_log
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
from whisker_slam.pipeline.offline import map_log
from whisker_slam.pipeline.settings import Settings

logger = logging.getLogger(__name__)

DURATIONS = {"room": 1200.0, "cave": 1200.0, "flat": 2400.0}  # s of exploring each kind of place
_FIRST_SEED = 5100  # The estimator and the behavior were tuned on lower ones.
_GOOD = 0.1  # m of final error
_LOST = 0.5  # m of online error beyond which a claim to be lost is true


@dataclass(frozen=True)
class Outcome:
    """One run. Errors are medians after alignment, m."""

    odometry: float
    final: float
    online: float
    falsely_lost: float  # share of whisks at which it said it was lost, and was not
    cpu: float  # s


def place_settings(kind: str, seed: int) -> Settings:
    """Shrewbot, with the `faults` preset, in the generated place `kind:seed`."""
    given = {"seed": seed, "sim.world": f"{kind}:{seed}", "sim.duration": DURATIONS[kind]}
    return load_settings("shrewbot", ["faults"], given)


def _outcome(mapper: Mapper, truth: Trajectory, cpu: float) -> Outcome:
    online = mapper.online_path()
    odometry, final, live = (
        score(path, truth)["error_median_m"]
        for path in (mapper.odometry_path(), mapper.estimator.path(), online)
    )
    claimed = np.array([estimate.lost for estimate in mapper.estimates])
    tracking = errors(online.poses, truth.at(online.t)) < _LOST
    return Outcome(odometry, final, live, float(np.mean(claimed & tracking)), cpu)


def _place_trial(kind: str, seed: int) -> Outcome:
    settings = place_settings(kind, seed)
    recording, mapper = record(settings), Mapper(settings)
    start = time.process_time()
    for whisk in recording.whisks:
        mapper.step(whisk)
    mapper.estimator.finish()
    return _outcome(mapper, recording.truth, time.process_time() - start)


def _log_trial(folder: str, known_map: str) -> Outcome:
    """Map a log or, given a map's file, localise in that from the true start."""
    log = open_log(Path(folder))
    truth, odometry = log.truth(), log.odometry()
    assert truth is not None  # `_logs` found its file
    mapper = Mapper(load_settings(), Path(known_map) if known_map else None, not known_map)
    if known_map:
        mapper.place(odometry.poses[0], truth.at(odometry.t[0]), START_COVARIANCE)
    start = time.process_time()
    map_log(log, mapper)
    return _outcome(mapper, truth, time.process_time() - start)


def _summary(outcomes: list[Outcome]) -> dict[str, float]:
    odometry, final, online, lost, cpu = np.array([list(vars(o).values()) for o in outcomes]).T
    return {
        "trials": len(outcomes),
        "odometry_error_median_m": float(np.median(odometry)),
        "error_median_m": float(np.median(final)),
        "error_worst_m": float(final.max()),
        "under_100mm": int((final < _GOOD).sum()),
        "worse_than_odometry": int((final > odometry).sum()),
        "online_error_median_m": float(np.median(online)),
        "online_omega_median": float(np.median(online / odometry)),
        "falsely_lost_fraction": float(lost.mean()),
        "cpu_median_s": float(np.median(cpu)),
    }


def _places(trials: Trials) -> BenchResult:
    kinds = list(DURATIONS)
    cases = [(kinds[k % len(kinds)], _FIRST_SEED + k) for k in range(trials.count or 100)]
    outcomes = trials.map("Generated places", _place_trial, cases)
    figures = _summary(outcomes)
    rows: list[list[str | float]] = [["All", *figures.values()]]
    for k, kind in enumerate(kinds[: len(cases)]):
        summary = _summary(outcomes[k :: len(kinds)])
        figures |= {f"{kind}_{name}": value for name, value in summary.items()}
        rows.append([f"{kind}, {DURATIONS[kind]:.0f} s", *summary.values()])
    headings = ["Place", "Trials", "Odometry, m", "Final, m", "Worst, m", "Under 0.1 m"]
    headings += ["Worse than odometry", "Online, m", "Online Ω", "Falsely lost", "CPU, s"]
    title = "Shrewbot in generated places, with faults: median position error after alignment"
    return BenchResult(figures, [ResultTable(title, headings, rows)])


def _logs(trials: Trials, title: str, key: str, folder: Path, known_map: str = "") -> BenchResult:
    logs = sorted(truth.parent for truth in folder.glob("*/truth.csv"))
    if not logs:
        logger.warning("no logs at %s; set WHISKER_SLAM_DATA to score on them", folder)
        return BenchResult({}, [])
    outcomes = trials.map(title, _log_trial, [(str(log), known_map) for log in logs])
    omegas = [outcome.final / outcome.odometry for outcome in outcomes]
    figures = _summary(outcomes) | {"omega_median": np.median(omegas), "omega_worst": max(omegas)}
    rows: list[list[str | float]] = []
    for log, outcome, omega in zip(logs, outcomes, omegas, strict=True):
        name = log.name.replace("-", "_")
        figures |= {f"{name}_error_m": outcome.final, f"{name}_omega": omega}
        rows.append([log.name, *vars(outcome).values(), omega])
    headings = ["Log", "Odometry, m", "Final, m", "Online, m", "Falsely lost", "CPU, s", "Ω"]
    figures = {f"{key}_{name}": value for name, value in figures.items()}
    return BenchResult(figures, [ResultTable(title, headings, rows)])


def run(trials: Trials) -> BenchResult:
    """100 places, shared among rooms, caves and flats; then each outside log, once."""
    data = Path(os.environ.get("WHISKER_SLAM_DATA", ".")).resolve()
    drone, walls = data / "drone", str(data / "drone" / "map" / "map.yaml")
    parts = [
        _places(trials),
        _logs(trials, "Field logs, from another simulator", "logs", data / "field-logs"),
        _logs(trials, "Real drone flights, mapped", "drone", drone),
        _logs(trials, "Real drone flights, in a known map", "drone_localize", drone, walls),
    ]
    figures = {name: value for part in parts for name, value in part.figures.items()}
    return BenchResult(figures, [table for part in parts for table in part.tables])
