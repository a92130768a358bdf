"""Fox et al. (2012), the blackboard: tables from touches, and exploring for them."""

import math
import time
from typing import Any

import numpy as np

from whisker_slam.evaluation.bench import BenchResult, ResultTable
from whisker_slam.evaluation.objects import exact
from whisker_slam.evaluation.objects.layouts import NOISES, Layout, ShapeletSensor, random_layout
from whisker_slam.evaluation.objects.scores import Tally, merged, pooled, tally
from whisker_slam.evaluation.objects.searches import search, two_legs
from whisker_slam.evaluation.objects.signals import score_recording
from whisker_slam.evaluation.recording import record
from whisker_slam.evaluation.trials import Trials
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import load_robot
from whisker_slam.slam.objects.estimator import ObjectSlam

_FIRST_SEED = 2000  # The settings were tuned on lower ones.
_LIMIT = 120.0  # m of exploring
_SETTLED = 1.0  # m within which a robot has gone straight to a deciding leg
_SIGNAL_TIME = 900  # s
# Odometry's error in per cent (CrunchBot's own is 5), whether the explorer goes back to landmarks,
# and the share of the layouts.
_SIGNAL_CASES = ((5, True, 0.4), (5, False, 0.2), (1, True, 0.4), (0, True, 0.1))
_WAYS = {"": "", "merged_": ", merged", "commonest_": ", its six commonest"}
_COPIES = 200  # of the arena, mapped elsewhere

Rows = list[list[str | float]]


def _seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def _settings(seed: int, *presets: str, **given: Any) -> Settings:
    return load_settings("crunchbot", presets, {"seed": seed, **given})


def _layout(seed: int, kinds: int = 1) -> Layout:
    """Tables of the catalogue's first `kinds` kinds; with none, bare walls."""
    return random_layout(seed, Settings().objects.tables[:kinds]) if kinds else Layout([])


def _toured(settings: Settings, layout: Layout, noise: str) -> tuple[ObjectSlam, float]:
    """The map after the paper's 400 poses, and the CPU seconds of the slowest whisk."""
    robot, slowest = load_robot(settings), 0.0
    slam = ObjectSlam(settings.objects, settings.seed, robot.body_radius, None)
    for whisk in ShapeletSensor(robot, layout, noise, settings.seed).tour():
        began = time.process_time()
        slam.step(whisk)
        slowest = max(slowest, time.process_time() - began)
    slam.finish()
    return slam, slowest


def _tour(seed: int, paper: bool, noise: str, kinds: int) -> tuple[dict[str, Tally], float]:
    """Tallies by the suffix of their keys, and the CPU seconds of the slowest whisk."""
    layout, settings = _layout(seed, kinds), _settings(seed, *["blackboard"] * paper)
    slam, slowest = _toured(settings, layout, noise)
    maps = {"": slam.board.tables()}
    if paper:
        maps["merged_"] = merged(maps[""])
        maps["commonest_"] = maps["merged_"][: len(layout.tables)]
    return {name: tally(tables, layout.tables) for name, tables in maps.items()}, slowest


def _mapping(trials: Trials, count: int, figures: dict[str, float]) -> ResultTable:
    few = max(count // 10, 1)
    rows: Rows = []
    cases = [("", "one size", "realistic", 1, count)]
    cases += [(f"_{noise}", "one size", noise, 1, few) for noise in NOISES if noise != "realistic"]
    cases += [
        ("_mixed", "three sizes", "realistic", 3, few),
        ("_bare", "none", "realistic", 0, few),
    ]
    for suffix, label, noise, kinds, layouts in cases:
        for paper in (False, True) if kinds < 2 else (False,):
            name, prefix = ("paper's preset", "paper_") if paper else ("lasting map", "")
            runs = [(seed, paper, noise, kinds) for seed in _seeds(layouts)]
            results = trials.map(f"{name}, {label}, {noise}", _tour, runs)
            if not suffix:
                figures[f"{prefix}slowest_step_ms"] = 1000 * max(result[1] for result in results)
            for way in [way for way in _WAYS if way in results[0][0]][: 3 if kinds else 2]:
                total = pooled(result[0][way] for result in results)
                precision = total.lenient_precision if paper and not way else total.precision
                if kinds:
                    figures[f"{prefix}{way}precision{suffix}"] = precision
                    figures[f"{prefix}{way}recall{suffix}"] = total.recall
                else:
                    figures[f"{prefix}{way}tables_on_bare_walls"] = total.reported
                scores = [precision, total.recall] if kinds else ["", ""]
                rows.append([name + _WAYS[way], label, noise, layouts, total.reported, *scores])
    title = "Mapping from 10 by 10 by 4 poses (the paper shows montages, and gives no figures)"
    headings = ("method", "tables", "noise", "layouts", "reported", "precision", "recall")
    return ResultTable(title, headings, rows)


def _search(seed: int, policy: str) -> tuple[float, ...]:
    settings = _settings(seed)
    run = search(settings, load_robot(settings), _layout(seed), policy, _LIMIT)
    return run.distances[-1], run.distances[2], run.seconds, run.bumps, run.tally.found == 6


def _two_legs(seed: int, policy: str) -> bool:
    settings = _settings(seed)
    run = two_legs(settings, load_robot(settings), policy, _SETTLED)
    return run.tally.found == 1


def _exploring(trials: Trials, count: int, figures: dict[str, float]) -> ResultTable:
    few, rows, results = max(count // 5, 1), [], {}
    for policy, layouts in (("entropy", count), ("random", count), ("sweep", few)):
        runs = [(seed, policy) for seed in _seeds(layouts)]
        results[policy] = np.array(trials.map(f"Exploring: {policy}", _search, runs), float)
        means = results[policy].mean(axis=0).tolist()
        names = ("distance_m", "distance_to_half_m", "time_s", "bumps", "complete_fraction")
        figures |= {f"{policy}_{name}": mean for name, mean in zip(names, means, strict=True)}
        settled: str | float = ""
        if policy != "sweep":
            settled = float(np.mean(trials.map(f"Figure 7: {policy}", _two_legs, runs)))
            figures[f"{policy}_figure_7_settled_fraction"] = settled
        ratio = means[0] / results.get("random", results[policy])[:layouts, 0].mean()
        rows.append([policy, layouts, means[0], ratio, *means[1:], settled])
    rows[0][3] = figures["entropy_distance_m"] / figures["random_distance_m"]
    figures["exploration_distance_ratio"] = float(rows[0][3])
    figures["sweep_distance_ratio"] = float(rows[2][3])
    figures["exploration_time_ratio"] = figures["entropy_time_s"] / figures["random_time_s"]
    title = (
        f"Exploring until all six are mapped, or for {_LIMIT:g} m: means (the paper's was random)"
    )
    headings = ("policy", "layouts", "distance (m)", "over random's", "to three (m)", "time (s)")
    return ResultTable(title, (*headings, "bumps", "completed", "figure 7 settled in 1 m"), rows)


def _signal(seed: int, percent: int, returns: bool) -> dict[str, tuple[Tally, float]]:
    """One exploration, mapped with the landmarks' poses and with odometry's."""
    sim = {"duration": _SIGNAL_TIME, "odometry": {"scale": percent / 5}}
    behavior = {} if returns else {"explore": {"caution": 0}}
    preset, layout = "tables_drift" if percent else "tables", _layout(seed)
    settings = _settings(seed, preset, sim=sim, behavior=behavior)
    recording = record(settings, layout.world())
    results: dict[str, tuple[Tally, float]] = {}
    for poses in {settings.objects.poses, "odometry"}:
        chosen = _settings(seed, preset, objects={"poses": poses})
        results[poses] = score_recording(chosen, recording, layout)[:2]
    return results


def _signals(trials: Trials, count: int, figures: dict[str, float]) -> ResultTable:
    rows: Rows = []
    for percent, returns, share in _SIGNAL_CASES:
        runs = [(seed, percent, returns) for seed in _seeds(math.ceil(share * count))]
        results = trials.map(f"Raw signals, {percent} %", _signal, runs)
        for poses in sorted(results[0]):
            total = pooled(result[poses][0] for result in results)
            error = float(np.mean([result[poses][1] for result in results]))
            scores = {"precision": total.precision, "recall": total.recall, "error_m": error}
            prefix = ("odometry" if poses == "odometry" else "slam") + "_no_return" * (not returns)
            figures |= {f"{prefix}_{name}_{percent}pct": value for name, value in scores.items()}
            if returns and (poses == "odometry") != bool(percent):
                figures |= {f"signals_{percent}_percent_{k}": value for k, value in scores.items()}
            back = ("yes" if returns else "no") if percent else ""
            rows.append([f"{percent} %", poses, back, len(runs), *scores.values()])
    title = f"The full simulator: {_SIGNAL_TIME} s of exploring, sensed from raw signals"
    headings = ("odometry noise", "poses", "goes back", "layouts", "precision", "recall", "E (m)")
    return ResultTable(title, headings, rows)


def _cost(figures: dict[str, float]) -> ResultTable:
    board = _toured(_settings(0), _layout(0), "realistic")[0].board
    places, rows = board.shapelets.all()[::4, :2], []
    for name, copies in (("alone", 0), ("crowded", _COPIES)):
        for store in (board.shapelets, board.current, board.samples):
            held = store.all()
            for copy in range(copies):
                store.add(held + np.eye(held.shape[1])[0] * 10 * (copy + 1))
        tiles = board.free.tiles()
        shifts = range(10, 10 * copies + 1, 10)
        tiles.update({(x + shift, y): tile for (x, y), tile in tiles.items() for shift in shifts})
        times = []
        for place in places:
            began = time.process_time()
            board.infer(place)
            times.append(1000 * (time.process_time() - began))
        figures[f"step_{name}_ms"] = float(np.median(times))
        rows.append([6 * copies, float(np.median(times)), max(times)])
    return ResultTable(
        "CPU time of one inference", ("tables elsewhere", "median (ms)", "most"), rows
    )


def _exactness(figures: dict[str, float]) -> ResultTable:
    true, found = exact.enumerated(), exact.sampled(0, 2_000_000)
    rows: Rows = [[name, true.get(name, 0.0), found.get(name, 0.0)] for name in true | found]
    gaps = (abs(true.get(name, 0.0) - found.get(name, 0.0)) for name in true | found)
    figures["sampler_total_variation"] = sum(gaps) / 2
    return ResultTable("The posterior of a tiny scene", ("objects", "enumerated", "sampled"), rows)


def run(trials: Trials) -> BenchResult:
    """50 layouts for the main figures, and fewer for the rest."""
    count = trials.count or 50
    figures: dict[str, float] = {"trials": count}
    tables = [part(trials, count, figures) for part in (_mapping, _exploring, _signals)]
    return BenchResult(figures, [*tables, _cost(figures), _exactness(figures)])
