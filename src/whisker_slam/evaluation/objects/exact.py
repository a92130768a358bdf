"""A scene so small that its posterior can be enumerated, as a check on the sampler."""

import math

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import blank_contacts
from whisker_slam.slam.objects import model, sampler
from whisker_slam.slam.objects.free_space import FreeSpace
from whisker_slam.slam.objects.settings import ObjectSettings, TableKind
from whisker_slam.slam.objects.shapelets import shapelets_of

_HALF = 0.08  # m; so near together that a table overlaps any other table, and any wall
_CELLS, _YAWS = 14, 8  # along each side of the region, and in each quarter turn
_CLASSES = ("table", "post", "wall")
_SETTINGS = ObjectSettings(
    tables=(TableKind(name="table", width=0.3, depth=0.3, leg=0.1),),
    table_rate=10,
    post_rate=10,
    wall_rate=5,
    clutter=0.1,
    pose_sigma=0.03,
)


def _scene() -> model.Scene:
    """Three touches, one of them with an angle, and a whisker that touched nothing."""
    contacts = blank_contacts(4)
    contacts["base_x"], contacts["base_y"] = [-0.16, -0.3, 0.3, 0.0], [0.0, 0.1, -0.15, -0.2]
    contacts["end_x"], contacts["end_y"] = [-0.04, -0.18, 0.19, 0.0], [0.0, 0.12, -0.14, -0.06]
    contacts["hit"], contacts["range_sigma"] = [1, 1, 1, 0], 0.02
    contacts["normal"][0], contacts["normal_sigma"] = 3.0, 0.3
    free, here = FreeSpace(0.0), np.zeros(3)
    free.add(here, contacts)
    shapelets = shapelets_of(here, contacts, _SETTINGS)
    return model.scene_of(
        shapelets, *free.clearance(here, 0.8), model.kinds_of(_SETTINGS), _SETTINGS
    )


def _name(classes: Array | list[int]) -> str:
    return " and ".join(_CLASSES[int(index)] for index in sorted(classes)) or "nothing"


def enumerated() -> dict[str, float]:
    """The probability of each set of at most two objects, summed over a lattice of poses."""
    scene = _scene()
    places = ((np.arange(_CELLS) + 0.5) / _CELLS * 2 - 1) * _HALF
    yaws = (np.arange(2 * _YAWS) + 0.5) * math.pi / 2 / _YAWS  # Everything repeats in half a turn.
    volume = (2 * _HALF / _CELLS) ** 2 * math.tau / len(yaws)
    lattice = np.meshgrid(places, places, yaws, np.arange(len(scene.kinds)), indexing="ij")
    things = np.stack(lattice, axis=-1).reshape(-1, 4)
    fits = np.zeros((len(things), len(scene.shapelets)))
    for thing, row in zip(things, fits, strict=True):
        model.explain(scene, thing, row)
    priors = volume * np.exp([model.standing(scene, thing) for thing in things])
    classes, ratios = scene.kinds[things[:, model.KIND].astype(int), model.CLASS], np.exp(fits)
    mass = {"nothing": 1.0}
    for a in range(3):
        mine = classes == a
        mass[_name([a])] = float(priors[mine] @ ratios[mine].prod(axis=1))
        for b in range(a, 3):
            if a != model.TABLE or b == model.POST:
                other, total = np.ascontiguousarray(ratios[classes == b].T), 0.0
                weights = priors[classes == b]
                for prior, ratio in zip(priors[mine], ratios[mine], strict=True):
                    total += prior * (np.maximum(other, ratio[:, None]).prod(axis=0) @ weights)
                mass[_name([a, b])] = total / (1 + (a == b))
    return {name: value / sum(mass.values()) for name, value in mass.items()}


def sampled(seed: int, moves: int = 400_000) -> dict[str, float]:
    """The share of the sampler's time that each set takes."""
    scene, count, region = _scene(), moves // 20, np.array([0, 0, _HALF])
    rng = np.random.default_rng(seed)
    rows = sampler.sample(scene, np.empty((0, 4)), region, moves, count, rng, room=2)
    sets: list[list[int]] = [[] for _ in range(count)]
    for kind, index in rows[:, [model.KIND, sampler.SAMPLE]].astype(int):
        sets[index].append(scene.kinds[kind, model.CLASS])
    names, times = np.unique([_name(classes) for classes in sets], return_counts=True)
    return dict(zip(names.tolist(), (times / count).tolist(), strict=True))
