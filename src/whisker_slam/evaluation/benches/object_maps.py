"""Maps each of a set of meshes by touch, and then recognises it from new, short explorations.

The meshes are the STL and OBJ files in `meshes/`, under the folder that WHISKER_SLAM_DATA names.
Without them the built-in objects are used. Every run has its own mounting errors and odometry.
"""

import logging
import os
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Odometry, Whisk
from whisker_slam.core.rigid import to_frame, transform
from whisker_slam.core.world import World
from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.object_maps.scores import TrueSurface, align
from whisker_slam.evaluation.trials import Trials
from whisker_slam.io import meshes, resources
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.object_maps.stages import build_mapper, build_recogniser
from whisker_slam.pipeline.object_maps.storage import load_library
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import load_robot
from whisker_slam.pipeline.worlds import load_world
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.recognition import Recognition
from whisker_slam.slam.object_map.refinement import Refinement

logger = logging.getLogger(__name__)

TRIALS = 10  # for each object
_SCALE = 1.5  # of household objects, for whiskers of 75 to 160 mm
_MAP_WHISKS, _TEST_WHISKS = 240, 60
_MAP_SEED, _TEST_SEED = 5000, 10_000  # The settings were chosen on lower ones.
_MESH_SHARE = 4  # One trial in this many is also recognised with the meshes as the library.
_WARM = 10  # whisks that are not timed: they touch nothing yet, or compile
_MOUNTING = ("mount_angle_sigma", "mount_position_sigma", "length_sigma")
_CLOUDS = {"cloud": "Refined", "paper_cloud": "The paper's steps", "odometry_cloud": "Odometry"}
_LIBRARIES = {"": "Mapped objects", "mesh_": "Meshes", "features_": "The paper's features alone"}

Figures = dict[str, float]


def _settings(file: str, scale: float, seed: int, refine: bool = True) -> Settings:
    faults = load_settings(None, ["faults"]).sim.faults
    given = {f"sim.faults.{name}": getattr(faults, name) for name in _MOUNTING}
    given |= {"sim.world": file, "sim.mesh_scale": scale, "seed": seed, "object_map.refine": refine}
    return load_settings("head", (), given)


def _explore(settings: Settings, world: World, count: int) -> tuple[list[Whisk], Array, bool]:
    """Whisks from raw signals, the head's true frame at each, and whether it ever collided."""
    simulation, truth, bumped = Simulation(settings, load_robot(settings), world), [], False
    whisks: list[Whisk] = []
    while len(whisks) < count:
        for record in simulation.step():
            bumped |= isinstance(record, Odometry) and record.bumper
            if isinstance(record, Whisk):  # The head is at rest as a whisk ends.
                whisks.append(record)
                truth.append(simulation.simulator.true_pose)
    return whisks, to_frame(np.array(truth)), bumped


def _surface(world: World) -> TrueSurface:
    assert world.solids[0].mesh is not None
    return TrueSurface(world.solids[0].mesh)


def _map(file: str, scale: float, seed: int) -> dict[str, Any]:
    settings = _settings(file, scale, seed)
    world = load_world(settings)
    surface, (whisks, truth, bumped) = _surface(world), _explore(settings, world, _MAP_WHISKS)
    mappers = [build_mapper(_settings(file, scale, seed, refine)) for refine in (True, False)]
    reckoned = Refinement(settings.object_map.noise, len(mappers[0].refinement.mounts))
    for mapper in mappers:
        for whisk in whisks:
            mapper.step(whisk)
        mapper.finish()
    touches = mappers[0].refinement.touches
    for k, whisk in enumerate(whisks):
        reckoned.add(np.zeros(6), touches[touches["whisk"] == k], to_frame(whisk.odometry))
    figures, motions = {"collided": float(bumped)}, []
    for name, path in zip(_CLOUDS, [*(m.refinement for m in mappers), reckoned], strict=True):
        points = path.cloud()[0]  # Every contact counts, and none is smoothed.
        motions.append(surface.fit(points, align(path.frames, truth)))
        figures[name] = float(np.median(surface.distances(transform(motions[-1], points))))
    arrays = {name: array.tolist() for name, array in mappers[0].model().arrays().items()}
    return {"figures": figures, "model": arrays, "motion": motions[0].tolist()}


@cache
def _modelled(file: str, scale: float) -> ObjectModel:
    return load_library(file, scale)[Path(file).stem]


def _is_unknown_without(name: str, answer: Recognition) -> bool:
    """Objects are fitted apart from one another, so leaving one out only removes its share."""
    others = [chance for other, chance in answer.probabilities.items() if other != name]
    prior = len(answer.probabilities) / max(len(others), 1)  # The rest now share its prior.
    return answer.decided and answer.unknown_probability > prior * max(others, default=0.0)


def _tests(
    files: list[str], scale: float, maps: list[dict[str, Any]], which: int, count: int
) -> list[dict[str, Figures]]:
    """All the trials of one object. Each gives its figures for each library."""
    names = [Path(file).name for file in files]
    models = (ObjectModel(**{k: np.array(v) for k, v in m["model"].items()}) for m in maps)
    mapped, name = dict(zip(names, models, strict=True)), names[which]
    modelled = {Path(f).name: _modelled(f, scale) for f in files}
    world = load_world(_settings(files[which], scale, 0))
    surface, results = _surface(world), []
    for trial in range(count):
        seed = _TEST_SEED + trial * len(files) + which
        settings = _settings(files[which], scale, seed)
        whisks, truth, bumped = _explore(settings, world, _TEST_WHISKS)
        results.append({"all": {"collided": float(bumped)}})
        for kind in _LIBRARIES:
            if kind == "mesh_" and trial % _MESH_SHARE:
                continue
            own = _settings(files[which], scale, seed, refine=kind != "features_")
            recogniser, costs = build_recogniser(own, modelled if kind == "mesh_" else mapped), []
            for whisk in whisks:
                began = time.process_time()
                answer = recogniser.step(whisk)
                costs.append(time.process_time() - began)
            to_mesh = np.eye(4) if kind == "mesh_" else np.array(maps[which]["motion"])
            figures = _judge(name, answer) | {"cost": float(np.mean(costs[_WARM:]))}
            figures["peak"] = float(np.quantile(costs[_WARM:], 0.95))
            if answer.name == name:
                error = surface.pose_error(to_mesh @ to_frame(answer.poses[0]), truth[-1])
                figures |= {"position": error[0], "rotation": float(np.degrees(error[1]))}
            results[-1][kind] = figures
    return results


def _judge(name: str, answer: Recognition) -> Figures:
    return {
        "right": float(answer.name == name),
        "ranked": float(max(answer.fits, key=answer.fits.__getitem__) == name),
        "unknown": float(_is_unknown_without(name, answer)),
        "ambiguous": float(answer.ambiguous),
    }


def _summary(trials: list[Figures]) -> Figures:
    def over(name: str, statistic: Any = np.mean) -> float:
        values = [trial[name] for trial in trials if name in trial]
        return float(statistic(values)) if values else np.nan

    return {
        "trials": len(trials),
        "recognition_fraction": over("right"),
        "ranked_first_fraction": over("ranked"),
        "unknown_fraction": over("unknown"),
        "position_error_median_m": over("position", np.median),
        "rotation_error_median_deg": over("rotation", np.median),
        "ambiguous_fraction": over("ambiguous"),
        "whisk_cpu_ms": 1000 * over("cost"),
        "whisk_cpu_p95_ms": 1000 * over("peak"),
    }


def _meshes() -> tuple[list[str], float]:
    folder = Path(os.environ.get("WHISKER_SLAM_DATA", "."), "meshes").resolve()
    files = sorted(str(f) for f in folder.glob("*") if f.suffix.lower() in meshes.SUFFIXES)
    if files:
        return files, _SCALE
    logger.warning("no meshes at %s; set WHISKER_SLAM_DATA to score on them", folder)
    return [str(resources.find("object", name)) for name in resources.names("object")], 1.0


def run(trials: Trials) -> BenchResult:
    """Each object is mapped once. `trials` counts the explorations of each that are recognised."""
    (files, scale), count = _meshes(), trials.count or TRIALS
    maps = trials.map("Mapping", _map, [(f, scale, _MAP_SEED + k) for k, f in enumerate(files)])
    cases = [(files, scale, maps, which, count) for which in range(len(files))]
    tests = trials.map("Recognising", _tests, cases)
    every = [trial for own in tests for trial in own]
    runs = [m["figures"] for m in maps] + [trial["all"] for trial in every]
    figures = {"objects": len(files), "collision_fraction": np.mean([r["collided"] for r in runs])}
    rows: list[list[str | float]] = []
    for kind, title in _LIBRARIES.items():
        summary = _summary([trial[kind] for trial in every if kind in trial])
        figures |= {kind + name: value for name, value in summary.items()}
        rows.append([title, *summary.values()])
    rows.append(["MidasTouch, reported, with a fingertip", "", "", "", "", 0.0074, 9.4, "", "", ""])
    headings = ["Trials", "Right", "Ranked first", "Unknown if left out", "Position, m"]
    headings += ["Rotation, °", "Ambiguous", "CPU a whisk, ms", "95th percentile"]
    tables = [ResultTable(f"Recognition after {_TEST_WHISKS} whisks", ["Library", *headings], rows)]
    rows = []
    for file, made, own in zip(files, maps, tests, strict=True):
        scores = list(_summary([trial[""] for trial in own]).values())
        rows.append([Path(file).stem, *(made["figures"][name] for name in _CLOUDS), *scores[1:6]])
    for name in _CLOUDS:
        figures[f"{name}_error_median_m"] = np.median([m["figures"][name] for m in maps])
    ratios = [m["figures"]["cloud"] / m["figures"]["odometry_cloud"] for m in maps]
    figures["cloud_error_worst_m"] = max(m["figures"]["cloud"] for m in maps)
    figures["cloud_error_ratio_worst"] = max(ratios)
    title = f"Each object: its cloud's median error after {_MAP_WHISKS} whisks (m), and recognition"
    tables.append(ResultTable(title, ["Object", *_CLOUDS.values(), *headings[1:6]], rows))
    return BenchResult(figures, tables)
