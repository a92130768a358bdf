"""Fox et al. (2012): maps by three methods, the larger arena, and distance and angle at a touch."""

import math
from typing import Any

import numpy as np

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import wrap
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.calibration.routines import WALL_ANGLES, Routines
from whisker_slam.evaluation.calibration.whisker_fits import firm_presses, rms
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.metrics.maps import map_error, true_map, wall_scores
from whisker_slam.evaluation.recording import record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.calibration import load_models
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.stages import load_world
from whisker_slam.sensing.recorded import detect
from whisker_slam.slam.grid.settings import MotionNoise

_GRID_METHODS = {"blob": "0.40", "geometric": "0.39", "template": "0.37"}  # the paper's errors
# One particle that believes odometry maps by dead reckoning.
_RECKONING = {"particles": 1, "passes": 1, "retries": 0, "noise": {k: 0 for k, _ in MotionNoise()}}
# Each map's presets and settings.
_MAPS: dict[str, tuple[list[str], dict[str, Any]]] = {
    "odometry": ([], {"method": "blob", "grid": _RECKONING}),
    **{f"paper_{method}": (["grid_2012"], {"method": method}) for method in _GRID_METHODS},
    **{method: ([], {"method": method}) for method in (*_GRID_METHODS, "graph")},
}
# Conditions that the shipped models were not fitted in: settings, and the surfaces' grain in m.
_CONDITIONS: dict[str, tuple[dict[str, float], float | None]] = {
    "as_calibrated": ({}, None),
    "other_mounts": ({"sim.faults.mount_angle_sigma": 0.02, "sim.faults.length_sigma": 0.02}, None),
    "other_gains": ({"sim.sensor.gain_sigma": 0.1}, None),
    "rough_surface": ({"sim.sensor.friction": 0.6}, 0.002),
    "slippery_surface": ({"sim.sensor.friction": 0.05}, 0.00005),
}
_FIRST_SEED = 2000  # The settings were tuned on lower ones.
_WHISKER_HEIGHT = 0.1
_SCORED_SIDE = 2.5  # m: the paper's 50 cells
LARGE_DURATION = 1200
_TRIALS_PER_LARGE_TRIAL = 4
_TOUCHES_PER_TRIAL = 10

Rows = list[list[str | float]]


def _maps(seed: int, percent: int, large: bool) -> dict[str, dict[str, float]]:
    """One exploration, mapped in each way."""
    share = percent / 5
    given: dict[str, Any] = {"seed": seed, "sim.odometry.scale": share}
    if large:
        given |= {"sim.world": "square_large", "sim.duration": LARGE_DURATION}
    settings = load_settings("crunchbot", (), given)
    recording, world = record(settings), load_world(settings)
    results = {}
    for name, (presets, own) in _MAPS.items():
        chosen = load_settings("crunchbot", presets, given | own)
        noise = {k: v * share for k, v in chosen.grid.noise if k != "turn_lever"}
        grid = chosen.grid.model_copy(update={"noise": chosen.grid.noise.model_copy(update=noise)})
        mapper = Mapper(chosen.model_copy(update={"grid": grid}))
        for whisk in recording.whisks:
            mapper.step(whisk)
        mapper.estimator.finish()
        results[name] = score(mapper.estimator.path(), recording.truth, recording.odometry)
        if not large:
            drawn = mapper.estimator.grid()
            precision, recall = wall_scores(drawn, world, _WHISKER_HEIGHT, np.zeros(2))
            error = map_error(drawn, world, _WHISKER_HEIGHT, _SCORED_SIDE)
            results[name] |= {"map_error": error, "precision": precision, "recall": recall}
    return results


def _small_arena(trials: Trials, seeds: range, figures: dict[str, float]) -> ResultTable:
    world, side = load_world(load_settings("crunchbot")), 4 * _SCORED_SIDE
    references = {
        "blank": None,
        "all_free": OccupancyGrid(np.zeros((1, 1), np.float32), side, (-side / 2, -side / 2)),
        "true": true_map(world, _WHISKER_HEIGHT),
    }
    rows: Rows = []
    for name, grid in references.items():
        figures[f"map_error_{name}"] = map_error(grid, world, _WHISKER_HEIGHT, _SCORED_SIDE)
        rows.append([name.replace("_", " "), figures[f"map_error_{name}"], "", "", "", ""])
    results = trials.map("1.25 m arena", _maps, [(seed, 5, False) for seed in seeds])
    for name in _MAPS:
        keys = ("map_error", "precision", "recall", "error_median_m")
        means = [float(np.mean([trial[name][key] for trial in results])) for key in keys]
        figures |= {f"{key}_{name}": mean for key, mean in zip(keys, means, strict=True)}
        published = _GRID_METHODS[name.removeprefix("paper_")] if "paper" in name else ""
        rows.append([name.replace("_", "'s "), *means, published])
    return ResultTable(
        "Simulated CrunchBot, 1.25 m arena, 5 % noise: means (the paper's robot was real)",
        ("map", "error (eq. 6)", "wall precision", "wall recall", "E (m)", "paper's error"),
        rows,
    )


def _large_arena(trials: Trials, seeds: range, figures: dict[str, float]) -> ResultTable:
    rows: Rows = []
    names = [name for name in _MAPS if name != "odometry"]
    for percent, published in ((2, "tracking kept"), (5, "loops not closed")):
        large = trials.map(f"2.5 m arena, {percent} %", _maps, [(s, percent, True) for s in seeds])
        omegas = {m: float(np.median([trial[m]["omega"] for trial in large])) for m in names}
        figures |= {f"large_omega_{percent}_percent_{m}": omega for m, omega in omegas.items()}
        drift = np.median([trial["odometry"]["error_median_m"] for trial in large])
        rows.append([f"{percent} %", float(drift), *omegas.values(), published])
    return ResultTable(
        f"2.5 m arena, {LARGE_DURATION // 60} minutes: median Ω of {len(seeds)} trials",
        ("noise", "odometry E (m)", *(name.replace("_", "'s ") for name in names), "paper"),
        rows,
    )


def _touches(seed: int, condition: str) -> dict[str, list[float]]:
    """Errors of the shipped models, at distances and angles between those that they were fit on."""
    given, roughness = _CONDITIONS[condition]
    settings = load_settings("crunchbot", (), {"seed": seed, **given})
    routines, models = Routines(settings, roughness), load_models(settings.sensing.calibration)
    radial, rng = models.radial_for(0), np.random.default_rng([seed, 1])
    assert radial is not None and models.angle is not None
    errors: dict[str, list[float]] = {"line": [], "radial": [], "angle": []}
    span = routines.post_distances()
    for post in routines.posts(rng.uniform(span.min(), span.max(), _TOUCHES_PER_TRIAL), 1):
        # A whisker that is short or askew may miss the post.
        for press in firm_presses(detect(post.samples, post.travel, settings.sensing))[:1]:
            line, own = radial.on_line(press), radial.estimate(press)[0]
            errors["line"].append(line - post.label / 1000)
            errors["radial"].append((line if math.isnan(own) else own) - post.label / 1000)
    for wall in routines.walls(rng.uniform(WALL_ANGLES[0], WALL_ANGLES[-1], _TOUCHES_PER_TRIAL), 1):
        for approach in detect(wall.samples, wall.travel, settings.sensing).approaches()[:1]:
            error = wrap(models.angle.best(approach) - math.radians(wall.label + 90))
            errors["angle"].append(math.degrees(error))
    return errors


def _one_touch(trials: Trials, seeds: range, figures: dict[str, float]) -> ResultTable:
    rows: Rows = [["the paper's own", "", 4.98, "", 21.2]]
    keys = {"line": "radial_line_rms_m", "radial": "radial_rms_m", "angle": "angle_rms_deg"}
    for condition in _CONDITIONS:
        usual = condition == "as_calibrated"
        cases = [(seed, condition) for seed in seeds[:: 1 if usual else 2]]
        touches, name = trials.map("Touches", _touches, cases), condition.replace("_", " ")
        errors = [np.concatenate([trial[kind] for trial in touches]) for kind in keys]
        line, own, angle = map(rms, errors)
        for key, value in zip(keys.values(), (line, own, angle), strict=True):
            figures[key if usual else f"{key}_{condition}"] = value
        rows.append([name, f"{len(errors[0])}, {len(errors[2])}", 1000 * line, 1000 * own, angle])
    headings = ("distance by the line (mm)", "by stiffness (mm)", "surface angle (degrees)")
    title = "RMS error at one touch, speed varied by 20 %"
    return ResultTable(title, ("condition", "posts, walls", *headings), rows)


def run(trials: Trials) -> BenchResult:
    """20 trials of each, and a quarter as many in the large arena."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + (trials.count or 20))
    figures: dict[str, float] = {"trials": len(seeds)}
    tables = [
        _small_arena(trials, seeds, figures),
        _large_arena(trials, seeds[::_TRIALS_PER_LARGE_TRIAL], figures),
        _one_touch(trials, seeds, figures),
    ]
    return BenchResult(figures, tables)
