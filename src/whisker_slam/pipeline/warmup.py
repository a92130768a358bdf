"""Runs each stage on a short made-up input, so that Numba compiles and caches its kernels.

It goes through the stages' public interfaces, and so names no kernel. Warnings are suppressed,
since those about a made-up run would only mislead.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from whisker_slam.core.log_level import warnings_suppressed
from whisker_slam.core.records import Picture, Whisk, blank_contacts
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
from whisker_slam.pipeline.object_maps.stages import build_mapper, build_recogniser
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.simulation import Simulation
from whisker_slam.pipeline.stages import load_robot

_ROOM = 0.75  # m from the middle of a square room to each wall
_CIRCLE = 0.5  # m; the radius of the path, which passes close to each wall
_REACH = 0.4  # m
_BEARINGS = np.radians([-80.0, -60.0, -40.0, 0.0])  # of the whiskers
_LAP = 60  # whisks
_TURN_GAIN = 1.02  # Odometry must drift, or there would be no loop to close.
_SIMULATED = 12.0  # s; time to calibrate, set off and report


def warm_robot(settings: Settings) -> None:
    """The simulator, sensing and the behavior, for the robot that the settings name."""
    with warnings_suppressed():
        simulation = Simulation(settings, load_robot(settings))
        while simulation.simulator.t < _SIMULATED:
            simulation.step()
            simulation.simulator.look()


def warm_tracking(settings: Settings) -> None:
    """What `settings.method` needs for each whisk. It is quick once that is cached."""
    with warnings_suppressed():
        _run(Mapper(settings), _LAP // 4)


def warm_method(settings: Settings) -> None:
    """Mapping by `settings.method` with a loop to close, and localising in what it saves."""
    with warnings_suppressed(), tempfile.TemporaryDirectory() as scratch:
        mapper, folder = Mapper(settings), Path(scratch)
        _run(mapper, 5 * _LAP // 2)
        mapper.save(folder)
        saves = ["state.npz", *["map.yaml"] * bool(mapper.estimator.grid().occupied.any())]
        for name in saves:
            for start in (np.array([_CIRCLE, 0, math.pi / 2]), None):
                mapper = Mapper(settings, folder / name, mapping=False)
                mapper.estimator.set_pose(start, None if start is None else START_COVARIANCE)
                _run(mapper, _LAP // 2)


def warm_object_map(settings: Settings) -> None:
    """Mapping an object and recognising it, for the floating head that the settings name."""
    with warnings_suppressed():
        simulation, whisks = Simulation(settings, load_robot(settings)), []
        while simulation.simulator.t < 2 * _SIMULATED:
            whisks += [record for record in simulation.step() if isinstance(record, Whisk)]
        mapper = build_mapper(settings)
        for whisk in whisks:
            mapper.step(whisk)
        build_recogniser(settings, {"itself": mapper.model()}).step(whisks[-1])


def _run(mapper: Mapper, whisks: int) -> None:
    for whisk in _laps(whisks):
        mapper.step(whisk)
    mapper.estimator.particles()
    mapper.estimator.grid()
    mapper.estimator.finish()
    mapper.estimator.path()
    mapper.estimator.grid()


def _laps(whisks: int) -> Iterator[Whisk]:
    """A robot circles in a square room, with its whiskers toward the walls."""
    rng = np.random.default_rng(0)
    panorama = rng.integers(0, 256, (48, _LAP * 4), np.uint8)
    for k in range(whisks):
        pose, odometry = (_on_circle(gain * math.tau * k / _LAP) for gain in (1, _TURN_GAIN))
        rays = np.column_stack([np.cos(pose[2] + _BEARINGS), np.sin(pose[2] + _BEARINGS)])
        to_walls = (_ROOM - np.sign(rays) * pose[:2]) / np.maximum(np.abs(rays), 1e-9)
        reach = np.minimum(to_walls.min(axis=1) + rng.normal(0, 0.001, len(rays)), _REACH)
        contacts = blank_contacts(len(rays))
        contacts["whisker"], contacts["hit"] = np.arange(len(rays)), reach < _REACH
        contacts["end_x"], contacts["end_y"] = reach * np.cos(_BEARINGS), reach * np.sin(_BEARINGS)
        if k % 2:  # Some sensors tell a surface's angle, and some do not.
            inward = -np.sign(rays) * (to_walls == to_walls.min(axis=1, keepdims=True))
            normal = np.arctan2(inward[:, 1], inward[:, 0]) - pose[2]
            contacts["normal"] = np.where(contacts["hit"], normal, np.nan)
            contacts["normal_sigma"] = np.where(contacts["hit"], 0.1, np.nan)
        picture = Picture(k + 1.0, 0, np.roll(panorama, 4 * k, axis=1)[:, :64].copy())
        yield Whisk(k + 1.0, odometry, contacts, (picture,))


def _on_circle(angle: float) -> np.ndarray:
    heading = math.remainder(angle + math.pi / 2, math.tau)
    return np.array([_CIRCLE * math.cos(angle), _CIRCLE * math.sin(angle), heading])
