"""Pearson et al. (2013): localisation and SLAM over an hour, by noise level and particle count.

The paper's trials all shared one recording. Here ten trials share each.
"""

import time
import tracemalloc
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from whisker_slam.core.poses import Trajectory
from whisker_slam.core.records import Whisk
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.calibration.odometry_fit import blend
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.evaluation.recording import Recording, record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.stages import load_robot, load_world
from whisker_slam.slam.grid.estimator import GridSlam
from whisker_slam.slam.grid.settings import GridSettings, MotionNoise

DURATION = load_settings("shrewbot").sim.duration
_FIRST_SEED = 2000  # The settings were tuned on lower ones.
_TRIALS_PER_RECORDING = 10
_TRIALS_PER_SWEEP_TRIAL = 10
_LOST = 0.25  # m, unaligned, at any whisk of the final path
_HEAD_HEIGHT = 0.3
_Case = tuple[bool, float, int]  # whether the map is known, λ, particles
_KNOWN: _Case = (True, 1.0, 468)
_SLAM: _Case = (False, 1.0, 468)
_PAPER: dict[_Case, str] = {
    (True, 0.1, 468): "E 15 mm; odometry 170 mm",
    (True, 0.5, 468): "",
    _KNOWN: "E 37 mm; odometry 1260 mm; all kept",
    (False, 0.2, 468): "",
    (False, 0.5, 468): "",
    (False, 1.0, 32): "",
    (False, 1.0, 100): "",
    _SLAM: "ζ < 1 in 98 %",
}


def _simulate(seed: int) -> tuple[Recording, float]:
    """An hour's exploration, and how many times faster than real time it ran."""
    record(load_settings("shrewbot", (), {"sim.duration": 10}))  # compiles
    settings = load_settings("shrewbot", (), {"seed": seed, "sim.duration": DURATION})
    start = time.process_time()
    return record(settings), DURATION / (time.process_time() - start)


def _trial(recording: Recording, case: _Case, seed: int) -> dict[str, float]:
    known, noise, particles = case
    settings = load_settings("shrewbot")
    scaled = {k: v * noise for k, v in settings.grid.noise if k != "turn_lever"}
    grid = settings.grid.model_copy(update={"particles": particles, "noise": MotionNoise(**scaled)})
    estimator = GridSlam(grid, seed, load_robot(settings).body_radius)
    if known:
        estimator.use_map(true_map(load_world(settings), _HEAD_HEIGHT))
    odometry, truth = blend(recording.odometry, recording.truth, noise), recording.truth
    online = [
        estimator.step(replace(whisk, odometry=pose)).pose
        for whisk, pose in zip(recording.whisks, odometry.poses, strict=True)
    ]
    estimator.finish()
    path = estimator.path()
    largest = np.linalg.norm(path.poses[:, :2] - truth.poses[:, :2], axis=1).max()
    return score(path, truth, odometry) | {
        "online": score(Trajectory(truth.t, np.array(online)), truth)["error_median_m"],
        "largest": largest,
        "kept": largest < _LOST,
    }


def _trials(seed: int, cases: list[tuple[_Case, int]]) -> tuple[float, list[dict[str, float]]]:
    """One recording's speed of simulation, and its trials, each a case and a seed."""
    recording, speed = _simulate(seed)
    return speed, [_trial(recording, *case) for case in cases]


def _seconds(whisks: list[Whisk], **settings: Any) -> float:
    estimator = GridSlam(
        GridSettings(retries=0, **settings), 0, load_robot(load_settings("shrewbot")).body_radius
    )
    start = time.process_time()
    for whisk in whisks:
        estimator.step(whisk)
    estimator.finish()
    return time.process_time() - start


def _costs(recording: Recording) -> dict[str, float]:
    whisks = recording.whisks
    _seconds(whisks[:100])  # compiles
    # Retracing the run, back and forth, makes one ten times as long with no jump in odometry.
    longer = [replace(whisk, t=k) for k, whisk in enumerate((whisks + whisks[::-1]) * 5)]
    hour = _seconds(whisks, particles=100, passes=1)
    figures = {
        "whisk_ms": 1000 * hour / len(whisks),
        "whisk_ms_undelayed": 1000
        * _seconds(whisks, particles=100, passes=1, delay=0)
        / len(whisks),
        "ten_times_ratio": _seconds(longer, particles=100, passes=1) / hour,
    }
    tracemalloc.start()
    _seconds(whisks, particles=468)
    figures["filter_memory_mb"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return figures


def run(trials: Trials) -> BenchResult:
    """100 trials at λ = 1 with 468 particles, and a tenth as many at the other points."""
    count = trials.count or 100
    recordings = -(-count // _TRIALS_PER_RECORDING)
    plans: list[list[tuple[_Case, int]]] = [[] for _ in range(recordings)]
    for case in _PAPER:
        for seed in range(
            count if case in (_KNOWN, _SLAM) else -(-count // _TRIALS_PER_SWEEP_TRIAL)
        ):
            plans[seed % recordings].append((case, seed))
    speeds, scores = zip(
        *trials.map("Recordings", _trials, list(enumerate(plans, _FIRST_SEED))), strict=True
    )
    done = list(zip(chain(*plans), chain(*scores), strict=True))
    results: dict[_Case, dict[str, Any]] = {}
    for case in _PAPER:
        rows = [row for (own, _), row in done if own == case]
        results[case] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    known, slam = results[_KNOWN], results[_SLAM]
    figures = _costs(_simulate(_FIRST_SEED)[0]) | {
        "trials": count,
        "odometry_error_mean_m": slam["odometry_error_median_m"].mean(),
        "known_map_error_m": np.median(known["error_median_m"]),
        "known_map_online_error_m": np.median(known["online"]),
        "known_map_tracked_fraction": known["kept"].mean(),
        "known_map_worst_trial_error_m": known["error_median_m"].max(),
        "known_map_largest_error_m": known["largest"].max(),
        "slam_error_m": np.median(slam["error_median_m"]),
        "slam_omega_median": np.median(slam["omega"]),
        "slam_zeta_below_one_fraction": np.mean(slam["zeta"] < 1),
        "simulator_real_time_factor": np.median(speeds),
    }
    return BenchResult(figures, [_accuracy_table(results), _cost_table(figures)])


def _accuracy_table(results: dict[_Case, dict[str, Any]]) -> ResultTable:
    headings = ("map", "λ", "particles", "trials", "odometry, mean (mm)", "E (mm)", "online E (mm)")
    rows = [
        (
            "known" if case[0] else "SLAM",
            *case[1:],
            len(r["omega"]),
            round(1000 * r["odometry_error_median_m"].mean()),
            *(round(1000 * np.median(r[name])) for name in ("error_median_m", "online")),
            float(np.median(r["omega"])),
            f"{np.mean(r['zeta'] < 1):.0%}",
            f"{r['kept'].mean():.0%}" if case[0] else "",
            _PAPER[case],
        )
        for case, r in results.items()
    ]
    title = "Shrewbot in our simulator: medians over trials (the paper's robot was real)"
    return ResultTable(title, (*headings, "Ω", "ζ < 1", "kept", "paper"), rows)


def _cost_table(figures: dict[str, float]) -> ResultTable:
    rows = [
        ("a whisk at 100 particles, in one pass (ms)", figures["whisk_ms"], "14, in 2013"),
        ("the same, with every particle mapping at once (ms)", figures["whisk_ms_undelayed"], ""),
        ("time for a log ten times as long (ratio)", figures["ten_times_ratio"], ""),
        ("the filter's peak memory at 468 particles (MB)", figures["filter_memory_mb"], ""),
        (
            "simulator, sensing and behavior (× real time)",
            figures["simulator_real_time_factor"],
            "",
        ),
    ]
    return ResultTable("CPU and memory", ("", "ours", "paper"), rows)
