"""Renders grey pictures of the arena, lit by one lamp above its origin. There are no shadows."""

import math

import numpy as np

from whisker_slam.core.jit import inner_kernel, kernel
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Picture
from whisker_slam.core.robot import Camera
from whisker_slam.core.world import World
from whisker_slam.sim.camera_settings import CameraSettings
from whisker_slam.sim.distance_field import field_distance
from whisker_slam.sim.frames import place

_LAMP_HEIGHT = 3.0  # m
_AMBIENT = 0.4
_FLOOR_SHADE, _SKY_SHADE = 0.35, 0.85
_BLACK_LEVEL = 6.0  # what the sensor reads in the dark


@inner_kernel
def _window(
    view: Array, half: Array, focal: float, height: int, width: int
) -> tuple[int, int, int, int]:
    """The rows and columns that a box may cover. `view` (3, 4) is its frame in the camera's."""
    top, bottom, left, right, ahead = np.inf, -np.inf, np.inf, -np.inf, False
    for corner in range(8):
        sx, sy, sz = (corner & 1) * 2 - 1, (corner & 2) - 1, (corner & 4) // 2 - 1
        x, y, z = place(view, sx * half[0], sy * half[1], sz * half[2])
        if x < 1e-6:
            top, bottom, left, right = 0, height, min(left, 0), max(right, width)
        else:
            ahead = True
            row, column = height / 2 - focal * z / x, width / 2 - focal * y / x
            top, bottom = min(top, row), max(bottom, row + 1)
            left, right = min(left, column), max(right, column + 1)
    if not ahead:
        return 0, 0, 0, 0
    return int(max(top, 0)), int(min(bottom, height)), int(max(left, 0)), int(min(right, width))


@inner_kernel
def _strike(eye: Array, ray: Array, half: Array, cylinder: bool, normal: Array) -> float:
    """The multiple of `ray` at which it enters a solid, or infinity, all in the solid's frame."""
    enter, leave, face = 0.0, np.inf, -1
    for k in range(2 if cylinder else 0, 3):
        a, b = (-half[k] - eye[k]) / ray[k], (half[k] - eye[k]) / ray[k]
        if min(a, b) > enter:
            enter, face = min(a, b), k
        leave = min(leave, max(a, b))
    if cylinder:
        a, b = ray[0] ** 2 + ray[1] ** 2, eye[0] * ray[0] + eye[1] * ray[1]
        inside = b * b - a * (eye[0] ** 2 + eye[1] ** 2 - half[0] ** 2)
        if inside <= 0:
            return np.inf
        if (-b - math.sqrt(inside)) / a > enter:
            enter, face = (-b - math.sqrt(inside)) / a, 3
        leave = min(leave, (-b + math.sqrt(inside)) / a)
    if face < 0 or enter > leave:
        return np.inf
    for k in range(3):
        if face == 3:
            normal[k] = (eye[k] + enter * ray[k]) / half[0] if k < 2 else 0.0
        else:
            normal[k] = -math.copysign(1.0, ray[k]) if k == face else 0.0
    return enter


@inner_kernel
def _strike_mesh(eye: Array, ray: Array, field: Array, half: Array, normal: Array) -> float:
    """As `_strike`, for a mesh. Each step along the ray is as long as the surface is far."""
    length, cell = math.sqrt(ray[0] ** 2 + ray[1] ** 2 + ray[2] ** 2), field["cell"]
    far = abs(eye[0]) + abs(eye[1]) + abs(eye[2]) + half[0] + half[1] + half[2]
    reach = 0.0
    while reach * length < far:
        x, y, z = eye[0] + reach * ray[0], eye[1] + reach * ray[1], eye[2] + reach * ray[2]
        gap = field_distance(field, x, y, z)
        if gap < cell / 4:
            normal[0] = (field_distance(field, x + cell, y, z) - gap) / cell
            normal[1] = (field_distance(field, x, y + cell, z) - gap) / cell
            normal[2] = (field_distance(field, x, y, z + cell) - gap) / cell
            return reach
        reach += gap / length
    return np.inf


@kernel
def _render(solids: Array, shades: Array, camera: Array, focal: float, out: Array) -> None:
    """Fill `out` with brightness from 0 to 1. `camera` (3, 4) looks along its x axis."""
    height, width = out.shape
    depth = np.full((height, width), np.inf)
    out[:] = _SKY_SHADE
    view, eye, lamp = np.empty((3, 4)), np.empty(3), np.empty(3)
    ray, normal = np.empty(3), np.empty(3)
    for index in range(len(solids)):
        solid = solids[index]
        turn, centre, half = solid["rotation"], solid["centre"], solid["half"]
        view[:], eye[:], lamp[:] = 0.0, 0.0, 0.0
        for i in range(3):
            for k in range(3):
                for j in range(3):
                    view[i, j] += camera[k, i] * turn[k, j]
                view[i, 3] += camera[k, i] * (centre[k] - camera[k, 3])
                eye[i] += turn[k, i] * (camera[k, 3] - centre[k])
                lamp[i] += turn[k, i] * (_LAMP_HEIGHT * (k == 2) - centre[k])
        top, bottom, left, right = _window(view, half, focal, height, width)
        for row in range(top, bottom):
            for column in range(left, right):
                y, z = (width / 2 - column - 0.5) / focal, (height / 2 - row - 0.5) / focal
                for k in range(3):
                    ray[k] = view[0, k] + y * view[1, k] + z * view[2, k]
                if solid["field"]["address"]:
                    reach = _strike_mesh(eye, ray, solid["field"], half, normal)
                else:
                    reach = _strike(eye, ray, half, solid["cylinder"] > 0, normal)
                if reach < depth[row, column]:
                    depth[row, column] = reach
                    facing, squared = 0.0, 0.0
                    for k in range(3):
                        to_lamp = lamp[k] - eye[k] - reach * ray[k]
                        facing += normal[k] * to_lamp
                        squared += to_lamp * to_lamp
                    lit = max(facing, 0.0) / math.sqrt(squared + 1e-12)
                    out[row, column] = shades[index] * (_AMBIENT + (1 - _AMBIENT) * lit)


def expose(brightness: Array, settings: CameraSettings, rng: np.random.Generator) -> Array:
    """What a sensor makes of a scene's brightness (0 to 1): uint8 levels, with noise."""
    gain = (255 - _BLACK_LEVEL) * rng.normal(1, settings.flicker)
    noise = settings.noise * rng.standard_normal(brightness.shape, np.float32)
    return np.clip(gain * brightness + noise + (_BLACK_LEVEL + 0.5), 0, 255).astype(np.uint8)


class Cameras:
    """A robot's cameras, each taking pictures at its own rate."""

    def __init__(
        self, cameras: tuple[Camera, ...], world: World, settings: CameraSettings, seed: int
    ) -> None:
        self._cameras = cameras if settings.width else ()
        self._shades = np.array([*(solid.shade for solid in world.solids), _FLOOR_SHADE])
        self._settings = settings
        self._rng = np.random.default_rng([seed, 1])  # apart from the other sensors' noise
        self._taken = [0] * len(cameras)

    def look(self, t: float, solids: Array, head: Array) -> list[Picture]:
        """The pictures that are due at `t`, from the head's (3, 4) frame in the world."""
        pictures, width = [], self._settings.width
        for k, camera in enumerate(self._cameras):
            due = int(t * camera.rate + 1e-6)
            if due > self._taken[k]:
                self._taken[k] = due
                scene = np.zeros((max(round(width * camera.aspect), 1), width), np.float32)
                if not 0 < self._settings.lights_out < t:
                    focal = width / 2 / math.tan(camera.fov / 2)
                    _render(solids, self._shades, head @ camera.mount, focal, scene)
                pictures.append(Picture(t, k, expose(scene, self._settings, self._rng)))
        return pictures
