"""Pearson et al. (2013): localisation and SLAM over an hour, by noise level and particle count.

The paper's trials all shared one recording. Here 25 share each, and every trial has odometry of its
own, drawn so that it drifts as far as the paper's.
"""

import math
import time
import tracemalloc
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from whisker_slam.core.poses import Trajectory
from whisker_slam.core.records import Whisk
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.calibration.odometry_fit import blend, fit_odometry
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.evaluation.recording import Recording, record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import load_robot, load_world
from whisker_slam.sim.odometer import Odometer
from whisker_slam.slam.grid.estimator import GridSlam
from whisker_slam.slam.grid.settings import GridSettings, MotionNoise

DURATION = load_settings("shrewbot").sim.duration
_FIRST_SEED = 3000  # The settings were tuned on lower ones.
_TRIALS_PER_RECORDING = 25
_PAPER_DRIFT, _DRIFT_TOLERANCE, _MOST_DRAWS = 1.26, 0.15, 40  # m, a share of it, and tries
_LOST = 0.25  # m, unaligned, at any whisk
_HEAD_HEIGHT = 0.3
_PAPER_TIME = "14, quoted from its section IV-C: a 2.4 GHz processor of 2013"
_OURS, _PARTICLES, _PAPERS, _GRAPH = "ours", "ours, by particles", "the paper's", "graph"


class _Case(NamedTuple):
    known: bool  # whether the map is
    filter: str = _OURS
    noise: float = 1.0  # λ
    particles: int = 468


_KNOWN, _SLAM = _Case(True), _Case(False)
# Each case's share of the trials, and what the paper reports.
_CASES: dict[_Case, tuple[float, str]] = {
    _KNOWN: (1, ""),
    _Case(True, _PARTICLES): (0.1, ""),
    _Case(True, _PAPERS): (0.1, "online E 37 mm; odometry 1260 mm; all kept"),
    _Case(True, _GRAPH): (0.04, ""),
    _Case(True, noise=0.5): (0.1, ""),
    _Case(True, noise=0.1): (0.1, "online E 15 mm; odometry 170 mm"),
    _SLAM: (1, ""),
    _Case(False, _PAPERS): (0.1, "ζ < 1 in 98 %"),
    _Case(False, noise=0.5): (0.1, ""),
    _Case(False, noise=0.2): (0.1, ""),
    _Case(False, particles=100): (0.1, ""),
    _Case(False, particles=32): (0.1, ""),
}


def _simulate(seed: int) -> tuple[Recording, float]:
    """An hour's exploration, and how many times faster than real time it ran."""
    record(load_settings("shrewbot", (), {"sim.duration": 10}))  # compiles
    settings = load_settings("shrewbot", (), {"seed": seed, "sim.duration": DURATION})
    start = time.process_time()
    return record(settings), DURATION / (time.process_time() - start)


def _drifting(truth: Trajectory, seed: int) -> Trajectory:
    """Odometry along a path, with the simulator's errors drawn until E is near the paper's."""
    errors, rng = load_settings("shrewbot").sim.odometry, np.random.default_rng([_FIRST_SEED, seed])
    poses = np.column_stack([truth.poses[:, :2], np.unwrap(truth.poses[:, 2])])
    best, least = truth, math.inf
    for _ in range(_MOST_DRAWS):
        odometer = Odometer(errors, poses[0], True, rng)
        drawn = Trajectory(truth.t, np.array([odometer.update(pose) for pose in poses]))
        if (miss := abs(score(drawn, truth)["error_median_m"] / _PAPER_DRIFT - 1)) < least:
            best, least = drawn, miss
        if least < _DRIFT_TOLERANCE:
            break
    return best


def _settings(case: _Case, seed: int, odometry: Trajectory, truth: Trajectory) -> Settings:
    given: dict[str, Any] = {"seed": seed, "grid.particles": case.particles}
    if case.filter == _PAPERS:  # Section II-E fits gains and noise to the truth, but no pull.
        fit = fit_odometry(odometry, truth)
        given["odometry"] = fit.correction.model_dump() | {"pull": 0.0}
        given["grid.noise"] = fit.noise.model_dump(exclude={"gain_sigma", "pull_sigma"})
        return load_settings("shrewbot", ["grid_2013"], given)
    given |= {f"grid.noise.{k}": v * case.noise for k, v in MotionNoise() if k != "turn_lever"}
    given["method"] = "graph" if case.filter == _GRAPH else "blob"
    if case.filter == _PARTICLES:
        given["grid.tracker"] = "particles"
    return load_settings("shrewbot", (), given)


def _trial(recording: Recording, drifting: Trajectory, case: _Case, seed: int) -> dict[str, float]:
    truth = recording.truth
    odometry = blend(drifting, truth, case.noise)
    mapper = Mapper(_settings(case, seed, odometry, truth))
    if case.known:
        mapper.estimator.use_map(true_map(load_world(mapper.settings), _HEAD_HEIGHT))
        mapper.estimator.set_pose(truth.poses[0], 1e-6 * np.eye(3))
    for whisk, pose in zip(recording.whisks, odometry.poses, strict=True):
        mapper.step(replace(whisk, odometry=pose))
    mapper.estimator.finish()
    path, online = mapper.estimator.path(), mapper.online_path()
    final, live = (np.hypot(*(p.poses - truth.poses)[:, :2].T) for p in (path, online))
    return score(path, truth, odometry) | {
        "online": score(online, truth)["error_median_m"],
        "largest": final.max(),
        "online_largest": live.max(),
        "online_astray": np.mean(live > _LOST),
        "online_spell": np.diff(np.flatnonzero(np.r_[True, live <= _LOST, True])).max() - 1.0,
    }


def _trials(
    seed: int, cases: list[tuple[int, int]]
) -> tuple[dict[str, float], list[dict[str, float]]]:
    """One recording's costs, and its trials, each a place in `_CASES` and a seed."""
    recording, speed = _simulate(seed)
    costs = {"simulator_real_time_factor": speed}
    drifts = {trial: _drifting(recording.truth, trial) for trial in {t for _, t in cases}}
    scores = [_trial(recording, drifts[trial], list(_CASES)[k], trial) for k, trial in cases]
    return costs | (_costs(recording) if seed == _FIRST_SEED else {}), scores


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
    """100 trials at λ = 1 with 468 particles, and fewer at the other points."""
    count = trials.count or 100
    recordings = -(-count // _TRIALS_PER_RECORDING)
    plans: list[list[tuple[int, int]]] = [[] for _ in range(recordings)]
    for index, (share, _) in enumerate(_CASES.values()):
        for seed in range(math.ceil(count * share)):
            plans[seed % recordings].append((index, seed))
    costs, scores = zip(
        *trials.map("Recordings", _trials, list(enumerate(plans, _FIRST_SEED))), strict=True
    )
    done = list(zip(chain(*plans), chain(*scores), strict=True))
    results: dict[_Case, dict[str, Any]] = {}
    for index, case in enumerate(_CASES):
        rows = [row for (own, _), row in done if own == index]
        results[case] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    known, slam = results[_KNOWN], results[_SLAM]
    figures = costs[0] | {
        "trials": count,
        "odometry_error_mean_m": known["odometry_error_median_m"].mean(),
        "known_map_error_m": np.median(known["error_median_m"]),
        "known_map_tracked_fraction": np.mean(known["largest"] < _LOST),
        "known_map_worst_trial_error_m": known["error_median_m"].max(),
        "known_map_largest_error_m": known["largest"].max(),
        "known_map_online_error_m": np.median(known["online"]),
        "known_map_online_tracked_fraction": np.mean(known["online_largest"] < _LOST),
        "known_map_online_worst_trial_error_m": known["online"].max(),
        "known_map_online_largest_error_m": known["online_largest"].max(),
        "known_map_online_astray_share": known["online_astray"].mean(),
        "known_map_online_longest_astray_whisks": known["online_spell"].max(),
        "paper_known_map_online_error_m": np.median(results[_Case(True, _PAPERS)]["online"]),
        "paper_slam_omega_median": np.median(results[_Case(False, _PAPERS)]["omega"]),
        "slam_error_m": np.median(slam["error_median_m"]),
        "slam_omega_median": np.median(slam["omega"]),
        "slam_zeta_below_one_fraction": np.mean(slam["zeta"] < 1),
        "simulator_real_time_factor": np.median([c["simulator_real_time_factor"] for c in costs]),
    }
    return BenchResult(figures, [_accuracy_table(results), _cost_table(figures)])


def _accuracy_table(results: dict[_Case, dict[str, Any]]) -> ResultTable:
    rows = [
        (
            "known" if case.known else "SLAM",
            case.filter,
            case.noise,
            "" if case.filter == _GRAPH or case[:2] == (True, _OURS) else case.particles,
            len(r["omega"]),
            round(1000 * r["odometry_error_median_m"].mean()),
            *(round(1000 * np.median(r[name])) for name in ("online", "error_median_m")),
            float(np.median(r["omega"])),
            f"{np.mean(r['zeta'] < 1):.0%}",
            *(f"{np.mean(r[k] < _LOST):.0%}" * case.known for k in ("online_largest", "largest")),
            _CASES[case][1],
        )
        for case, r in results.items()
    ]
    headings = (
        *("map", "filter", "λ", "particles", "trials", "odometry alone, mean E (mm)"),
        *("online E (mm)", "final E (mm)", "Ω", "ζ < 1", "kept online", "kept finally", "paper"),
    )
    title = "Shrewbot in our simulator: medians over trials (the paper's robot was real)"
    return ResultTable(title, headings, rows)


def _cost_table(figures: dict[str, float]) -> ResultTable:
    rows = [
        (
            "a whisk at 100 particles, in one pass (ms)",
            figures["whisk_ms"],
            _PAPER_TIME,
        ),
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
