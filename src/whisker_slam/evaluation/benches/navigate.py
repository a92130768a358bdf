"""Surveying, going to goals and coming home, in generated places with faults, from raw signals."""

import math

import numpy as np

from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.benches.field import DURATIONS
from whisker_slam.evaluation.navigation.trials import PLANNERS, Exploration, Trip, explore
from whisker_slam.evaluation.trials import Trials

_FIRST_SEED = 8000  # The behavior was tuned on lower ones.
_COVERED, _ACCURATE, _REACHED, _DIRECT = 0.9, 0.06, 0.15, 1.6  # the targets: share, m, m, ratio
_COMPARED = 4  # Shrewbot's surveys for each trial of anything else
# Each robot and behavior, with the prefix of its keys.
_RUNS = (
    ("shrewbot", "survey", ""),
    ("shrewbot", "attention", "attention_"),
    ("shrewbot", "fsm", "fsm_"),
    ("crunchbot", "survey", "crunchbot_"),
    ("crunchbot", "fsm", "crunchbot_fsm_"),
)
_SURVEY_HEADINGS = (
    *("Robot, behavior", "Trials", "Wall mapped", "90 % mapped", "Wall touched", "Scale error"),
    *("Path error, m", "Under 60 mm"),
    *("Odometry, m", "From home, m", "Seconds", "No bump", "No strain stop", "Neither"),
    *("Time overstrained", "Longest step, ms"),
)
_GOAL_HEADINGS = (
    *("Robot, planner", "Goals", "Within 0.15 m", "and 1.6 times the shortest", "Error, m"),
    *("Length over shortest", "No bump or strain stop", "Longest step, ms"),
)


def _median(values: list[float]) -> float:
    return float(np.median(values)) if values else math.nan


def _share(truths: list[bool]) -> float:
    return float(np.mean(truths)) if truths else math.nan


def survey_figures(runs: list[Exploration]) -> dict[str, float]:
    """Medians, and shares of the trials."""
    return {
        "trials": len(runs),
        "wall_coverage_median": _median([run.coverage for run in runs]),
        "covered_fraction": _share([run.coverage >= _COVERED for run in runs]),
        "wall_touched_median": _median([run.touched for run in runs]),
        "scale_error_median": _median([run.scale_error for run in runs]),
        "path_error_median_m": _median([run.error for run in runs]),
        "path_accurate_fraction": _share([run.error <= _ACCURATE for run in runs]),
        "odometry_error_median_m": _median([run.odometry_error for run in runs]),
        "home_error_m": _median([run.home_error for run in runs]),
        "duration_median_s": _median([run.seconds for run in runs]),
        "no_bump_fraction": _share([not run.bumped for run in runs]),
        "no_strain_stop_fraction": _share([not run.overstrained for run in runs]),
        "safe_fraction": _share([not (run.bumped or run.overstrained) for run in runs]),
        "overstrained_time_fraction": float(np.mean([run.overstrained for run in runs])),
        "control_step_max_ms": 1000 * max(run.longest_step for run in runs),
    }


def goal_figures(trips: list[Trip]) -> dict[str, float]:
    """The length is the median over the goals that were reached."""
    reached = [trip.error <= _REACHED for trip in trips]
    direct = [trip.error <= _REACHED and trip.ratio <= _DIRECT for trip in trips]
    return {
        "goals": len(trips),
        "goals_reached_fraction": _share(reached),
        "goals_reached_directly_fraction": _share(direct),
        "goal_error_median_m": _median([trip.error for trip in trips]),
        "path_length_ratio": _median([trip.ratio for trip in trips if trip.error <= _REACHED]),
        "goals_safe_fraction": _share([trip.safe for trip in trips]),
        "goals_control_step_max_ms": 1000 * max([t.longest_step for t in trips], default=math.nan),
    }


def run(trials: Trials) -> BenchResult:
    """100 places, shared among rooms, caves and flats. A quarter are used for the comparisons."""
    kinds, count = list(DURATIONS), trials.count or 100
    figures: dict[str, float] = {}
    surveys: list[list[str | float]] = []
    goals: list[list[str | float]] = []

    def add(rows: list[list[str | float]], name: str, key: str, found: dict[str, float]) -> None:
        figures.update({key + figure: value for figure, value in found.items()})
        rows.append([name, *found.values()])

    for robot, behavior, key in _RUNS:
        places = range(math.ceil(count / _COMPARED) if key else count)
        cases = [(robot, behavior, kinds[k % len(kinds)], _FIRST_SEED + k) for k in places]
        runs = trials.map(f"{robot}, {behavior}", explore, cases)
        add(surveys, f"{robot}, {behavior}", key, survey_figures(runs))
        for k, kind in enumerate([] if key else kinds[:count]):
            add(surveys, f"  in a {kind}", f"{kind}_", survey_figures(runs[k :: len(kinds)]))
        for planner in PLANNERS if behavior == "survey" else ():
            trips = [trip for run in runs for trip in run.trips if trip.planner == planner]
            own = key if planner == PLANNERS[0] else f"{key}{planner}_"
            add(goals, f"{robot}, {planner}", own, goal_figures(trips))
    tables = [
        ResultTable("Exploring: medians, and shares of the trials", _SURVEY_HEADINGS, surveys),
        ResultTable("Goals 3 to 8 m away, in the survey's saved map", _GOAL_HEADINGS, goals),
    ]
    return BenchResult(figures, tables)
