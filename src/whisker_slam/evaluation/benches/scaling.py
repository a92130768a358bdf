"""How the default estimator's time and memory grow with ten times the area and the duration."""

import resource
import time
from dataclasses import dataclass

from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.benches._arenas import random_arena
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.recording import record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper

_DURATION = 3600.0  # s of the smaller run
_GROWTH = 10
_SEED = 6000  # The estimator was tuned on lower ones.


@dataclass(frozen=True)
class _Outcome:
    odometry: float  # median error after alignment, m
    final: float
    cpu: float  # s, of mapping alone
    memory: float  # MB; the process's peak, with the recording in it


def _trial(growth: int) -> _Outcome:
    settings = load_settings("shrewbot", (), {"seed": _SEED, "sim.duration": growth * _DURATION})
    recording, mapper = record(settings, random_arena("ell", _SEED, growth)), Mapper(settings)
    start = time.process_time()
    for whisk in recording.whisks:
        mapper.step(whisk)
    mapper.estimator.finish()
    cpu = time.process_time() - start
    odometry, final = (
        score(path, recording.truth)["error_median_m"]
        for path in (recording.odometry, mapper.estimator.path())
    )
    return _Outcome(odometry, final, cpu, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def run(trials: Trials) -> BenchResult:
    """Shrewbot for an hour in an L-shaped arena, and for ten in one of ten times the area."""
    small, large = trials.map("Arenas", _trial, [(1,), (_GROWTH,)])
    figures = {
        "hour_cpu_s": small.cpu,
        "tenfold_cpu_ratio": large.cpu / small.cpu,
        "tenfold_memory_mb": large.memory,
        "tenfold_error_m": large.final,
        "tenfold_odometry_error_m": large.odometry,
    }
    headings = ["Area and time", "Odometry, m", "Final, m", "CPU, s", "Memory, MB"]
    rows = [["Once", *vars(small).values()], ["Ten times", *vars(large).values()]]
    return BenchResult(figures, [ResultTable("The graph estimator as a log grows", headings, rows)])
