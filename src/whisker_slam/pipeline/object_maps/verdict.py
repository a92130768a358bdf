"""Figures of an object map that need no truth, and the verdict on it."""

from typing import Any

import numpy as np

from whisker_slam.core.rigid import unit
from whisker_slam.pipeline.verdict.rules import Grade, Verdict
from whisker_slam.slam.object_map.estimator import ObjectMapper
from whisker_slam.slam.object_map.model import FEWEST_POINTS, ObjectModel

_GRADES: tuple[Grade, ...] = ("good", "doubtful", "bad")
# Each pair is the value below which a map is doubtful, and below which it is bad.
_AGREEING = 0.9, 0.75
_FACED = 0.8, 0.0
_SIDES = 200  # random directions
_FACING = 0.85  # cosine within which the head has faced one


def _judge(points: int, agreeing: float, faced: float) -> Verdict:
    if points < FEWEST_POINTS:
        return Verdict("bad", [f"Only {points} contacts lie on a surface."])
    findings = (
        (agreeing, _AGREEING, f"{agreeing:.0%} of the contacts agree with their neighbours."),
        (faced, _FACED, f"The head faced the object from {faced:.0%} of all directions."),
    )
    levels = {text: sum(value < limit for limit in limits) for value, limits, text in findings}
    worst = max(levels.values())
    return Verdict(_GRADES[worst], [text for text, level in levels.items() if level == worst])


def figures_of(mapper: ObjectMapper, model: ObjectModel) -> dict[str, Any]:
    """For `metrics.json`. `model` is the mapper's."""
    path, refinement = mapper.path(), mapper.refinement
    touches, mounts = refinement.touches, refinement.mounts
    sides = unit(np.random.default_rng(0).standard_normal((_SIDES, 3)))
    axes = refinement.frames[np.unique(touches["whisk"]), :3, 0]
    faced = float((sides @ axes.T > _FACING).any(axis=1).mean())
    agreeing = len(model.points) / max(len(touches), 1)
    return _judge(len(model.points), agreeing, faced).figures() | {
        "whisks": len(path),
        "contacts": len(touches),
        "duration_s": float(path.t[-1] - path.t[0]),
        "distance_m": path.length(),
        "matched_hit_fraction": agreeing,
        "directions_faced_fraction": faced,
        "experiences": len(model.experiences),
        "feature_cells": len(model.pfh),
        "loop_closures": mapper.graph.closures if mapper.graph else 0,
        # A turn about the shaft itself hardly shows, so two axes share the whole.
        "mounting_angle_rms_rad": float(np.sqrt((mounts[:, 3:6] ** 2).sum(axis=1).mean() / 2)),
        "mounting_length_rms_fraction": float(np.sqrt((mounts[:, 6] ** 2).mean())),
    }
