"""Fox et al. (2012): maps by three methods, the larger arena, and distance and angle at a touch."""

import math

import numpy as np

from whisker_slam.core.poses import wrap
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.calibration.routines import WALL_ANGLES, Routines
from whisker_slam.evaluation.calibration.whisker_fits import firm_presses, rms
from whisker_slam.evaluation.metrics import score
from whisker_slam.evaluation.metrics.maps import map_error, wall_scores
from whisker_slam.evaluation.recording import record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.calibration import load_models
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.stages import load_world
from whisker_slam.sensing.recorded import detect

_METHODS = {"blob": "0.40", "geometric": "0.39", "template": "0.37", "graph": ""}
_FIRST_SEED = 2000  # The settings were tuned on lower ones.
_WHISKER_HEIGHT = 0.1
_SCORED_SIDE = 2.5  # m: the paper's 50 cells
LARGE_DURATION = 1200
_TRIALS_PER_LARGE_TRIAL = 4
_TOUCHES_PER_TRIAL = 10


def _maps(seed: int, percent: int, large: bool) -> dict[str, dict[str, float]]:
    """One exploration, mapped by each method."""
    share = percent / 5
    noise = load_settings("crunchbot").grid.noise
    given = {f"grid.noise.{name}": value * share for name, value in noise if name != "turn_lever"}
    given |= {"seed": seed, "sim.odometry.scale": share}
    if large:
        given |= {"sim.world": "square_large", "sim.duration": LARGE_DURATION}
    settings = load_settings("crunchbot", (), given)
    recording, world = record(settings), load_world(settings)
    results = {}
    for method in _METHODS:
        mapper = Mapper(settings.model_copy(update={"method": method}))
        for whisk in recording.whisks:
            mapper.step(whisk)
        mapper.estimator.finish()
        results[method] = score(mapper.estimator.path(), recording.truth, recording.odometry)
        if not large:
            grid = mapper.estimator.grid()
            precision, recall = wall_scores(grid, world, _WHISKER_HEIGHT, np.zeros(2))
            error = map_error(grid, world, _WHISKER_HEIGHT, _SCORED_SIDE)
            results[method] |= {"map_error": error, "precision": precision, "recall": recall}
    return results


def _touches(seed: int) -> dict[str, list[float]]:
    """Errors of the shipped models, at distances and angles between those that they were fit on."""
    settings = load_settings("crunchbot", (), {"seed": seed})
    routines, models = Routines(settings), load_models(settings.sensing.calibration)
    radial, rng = models.radial_for(0), np.random.default_rng([seed, 1])
    assert radial is not None and models.angle is not None
    errors: dict[str, list[float]] = {"line": [], "radial": [], "angle": []}
    span = routines.post_distances()
    for post in routines.posts(rng.uniform(span.min(), span.max(), _TOUCHES_PER_TRIAL), 1):
        press = firm_presses(detect(post.samples, post.travel, settings.sensing))[0]
        line, own = radial.on_line(press), radial.estimate(press)[0]
        errors["line"].append(line - post.label / 1000)
        errors["radial"].append((line if math.isnan(own) else own) - post.label / 1000)
    for wall in routines.walls(rng.uniform(WALL_ANGLES[0], WALL_ANGLES[-1], _TOUCHES_PER_TRIAL), 1):
        approach = detect(wall.samples, wall.travel, settings.sensing).approaches()[0]
        error = wrap(models.angle.best(approach) - math.radians(wall.label + 90))
        errors["angle"].append(math.degrees(error))
    return errors


def run(trials: Trials) -> BenchResult:
    """20 trials of each, and a quarter as many in the large arena."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + (trials.count or 20))
    small = trials.map("1.25 m arena", _maps, [(seed, 5, False) for seed in seeds])
    world = load_world(load_settings("crunchbot"))
    figures = {
        "trials": len(seeds),
        "map_error_blank": map_error(None, world, _WHISKER_HEIGHT, _SCORED_SIDE),
    }
    small_rows: list[list[str | float]] = [["blank", figures["map_error_blank"], "", "", "", ""]]
    for method, published in _METHODS.items():
        names = ("map_error", "precision", "recall", "error_median_m")
        means = [float(np.mean([trial[method][name] for trial in small])) for name in names]
        figures |= {f"{name}_{method}": mean for name, mean in zip(names, means, strict=True)}
        small_rows.append([method, *means, published])
    few = seeds[::_TRIALS_PER_LARGE_TRIAL]
    large_rows: list[list[str | float]] = []
    for percent, published in ((2, "tracking kept"), (5, "loops not closed")):
        large = trials.map(f"2.5 m arena, {percent} %", _maps, [(s, percent, True) for s in few])
        omegas = {m: float(np.median([trial[m]["omega"] for trial in large])) for m in _METHODS}
        figures |= {f"large_omega_{percent}_percent_{m}": omega for m, omega in omegas.items()}
        drift = np.median([trial["blob"]["odometry_error_median_m"] for trial in large])
        large_rows.append([f"{percent} %", float(drift), *omegas.values(), published])
    touches = trials.map("Touches", _touches, [(seed,) for seed in seeds])
    keys = {"radial": "radial_rms_m", "line": "radial_line_rms_m", "angle": "angle_rms_deg"}
    figures |= {key: rms(np.concatenate([t[name] for t in touches])) for name, key in keys.items()}
    touch_rows: list[list[str | float]] = [
        [
            "distance, by the line on peak deflection (mm)",
            1000 * figures["radial_line_rms_m"],
            4.98,
        ],
        ["distance, by stiffness (mm)", 1000 * figures["radial_rms_m"], ""],
        ["surface angle, by templates (degrees)", figures["angle_rms_deg"], 21.2],
    ]
    tables = [
        ResultTable(
            "Simulated CrunchBot, 1.25 m arena, 5 % noise: means (the paper's robot was real)",
            ("map", "error (eq. 6)", "wall precision", "wall recall", "E (m)", "paper's error"),
            small_rows,
        ),
        ResultTable(
            f"2.5 m arena, {LARGE_DURATION // 60} minutes: median Ω of {len(few)} trials",
            ("noise", "odometry E (m)", *_METHODS, "paper"),
            large_rows,
        ),
        ResultTable(
            "RMS error at one touch, speed varied by 20 %", ("", "ours", "paper"), touch_rows
        ),
    ]
    return BenchResult(figures, tables)
