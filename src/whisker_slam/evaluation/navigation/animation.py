"""An animated GIF of a simulated robot surveying and going to its goals."""

import io
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array, to_parent
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.evaluation.metrics.maps import true_map
from whisker_slam.pipeline.autonomy import Autonomy

_SIZE = 560  # pixels along the picture's longer side, without the caption
_CAPTION = 30  # pixels
_BORDER = 0.35  # m
_SECTION = 0.1  # m above the floor
_SURVEY_PERIOD, _GOAL_PERIOD = 14.0, 4.0  # simulated seconds between frames
_FRAME, _LAST_FRAME = 90, 2500  # ms
_COLOURS = {
    "dark": (24, 26, 32),
    "truth": (58, 62, 74),
    "free": (96, 106, 124),
    "wall": (255, 255, 255),
    "path": (86, 180, 233),
    "plan": (240, 228, 66),
    "robot": (230, 159, 0),
}
_INK = {name: index for index, name in enumerate(_COLOURS)}


@cache
def _font() -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(font_manager.findfont("DejaVu Sans"), _CAPTION // 2)


@dataclass(frozen=True)
class _Frame:
    t: float
    caption: str
    grid: OccupancyGrid | None
    poses: int  # how many estimates there were
    plan: Array | None


class Animation:
    """Shows what the robot believed at each moment, over a faint plan of the true place."""

    def __init__(self, autonomy: Autonomy, robot: RobotModel, world: World) -> None:
        self._autonomy, self._robot = autonomy, robot
        self._truth = true_map(world, _SECTION, 0.02)
        left, right, bottom, top = self._truth.extent
        self._corner = np.array([left - _BORDER, top + _BORDER])
        span = np.array([right - left, top - bottom]) + 2 * _BORDER
        self._scale = _SIZE / span.max()
        self._width, self._height = (span * self._scale).astype(int).tolist()
        self._frames: list[_Frame] = []

    def watch(self) -> None:
        """Call it often while the robot runs. It keeps a frame when one is due."""
        navigator, estimates = self._autonomy.navigator, self._autonomy.mapper.estimates
        period = _SURVEY_PERIOD if navigator.survey_ended is None else _GOAL_PERIOD
        if estimates and (not self._frames or estimates[-1].t >= self._frames[-1].t + period):
            self._keep(navigator.state)

    def gif(self) -> bytes:
        """The file's content. Its last frame says how the last goal ended."""
        outcomes = self._autonomy.navigator.outcomes
        if self._autonomy.mapper.estimates:
            self._keep(str(outcomes[-1]) if outcomes else "out of time")
        pictures = [self._draw(frame) for frame in self._frames or [_Frame(0, "", None, 0, None)]]
        buffer, times = io.BytesIO(), [_FRAME] * (len(pictures) - 1) + [_LAST_FRAME]
        pictures[0].save(
            buffer, "GIF", save_all=True, append_images=pictures[1:], duration=times, loop=0
        )
        return buffer.getvalue()

    def _keep(self, caption: str) -> None:
        autonomy = self._autonomy
        estimates, route = autonomy.mapper.estimates, autonomy.navigator.route
        plan = None if route is None else route.points
        self._frames.append(_Frame(estimates[-1].t, caption, autonomy.grid, len(estimates), plan))

    def _pixels(self, points: Array) -> list[float]:
        return list(((points - self._corner) * self._scale * (1, -1)).ravel())

    def _sampled(self, grid: OccupancyGrid, mask: Array) -> Array:
        """A mask of a grid's cells, at each pixel."""
        x = self._corner[0] + (np.arange(self._width) + 0.5) / self._scale - grid.origin[0]
        y = self._corner[1] - (np.arange(self._height) + 0.5) / self._scale - grid.origin[1]
        rows, columns = (
            np.clip(np.floor(values / grid.resolution).astype(int) + 1, 0, size + 1)
            for values, size in zip((y, x), mask.shape, strict=True)
        )
        return np.pad(mask, 1)[np.ix_(rows, columns)]

    def _draw(self, frame: _Frame) -> Image.Image:
        pixels = np.zeros((self._height + _CAPTION, self._width), np.uint8)
        layers = [(self._truth, self._truth.occupied, "truth")]
        if frame.grid is not None:
            layers += [(frame.grid, frame.grid.free, "free")]
            layers += [(frame.grid, frame.grid.occupied, "wall")]
        for grid, mask, ink in layers:
            pixels[: self._height][self._sampled(grid, mask)] = _INK[ink]
        picture = Image.fromarray(pixels)
        picture.putpalette([level for colour in _COLOURS.values() for level in colour])
        pen = ImageDraw.Draw(picture)
        pen.fontmode = "1"  # A palette has no shades with which to smooth letters.
        poses = np.array([e.pose for e in self._autonomy.mapper.estimates[: frame.poses]])
        if len(poses):
            self._draw_robot(pen, poses, frame.plan)
        caption = f"{int(frame.t // 60):2d}:{int(frame.t % 60):02d}   {frame.caption}"
        pen.text((10, self._height + 4), caption, _INK["wall"], _font())
        return picture

    def _draw_robot(self, pen: ImageDraw.ImageDraw, poses: Array, plan: Array | None) -> None:
        robot, pose = self._robot, poses[-1]
        pen.line(self._pixels(poses[-120:, :2]) * (1 + (len(poses) == 1)), _INK["path"], 2)
        if plan is not None:
            pen.line(self._pixels(plan), _INK["plan"], 2)
            x, y = self._pixels(plan[-1])
            pen.ellipse((x - 5, y - 5, x + 5, y + 5), _INK["plan"])
        (x, y), size = self._pixels(pose[:2]), robot.body_radius * self._scale
        pen.ellipse((x - size, y - size, x + size, y + size), _INK["robot"])
        shafts = robot.head(robot.neck_rest) @ robot.mounts
        roots = shafts[:, :2, 3]
        pen.line(self._pixels(to_parent(pose, roots.mean(axis=0) * [[0], [1]])), _INK["robot"], 4)
        for root, tip in zip(roots, roots + shafts[:, :2, 0] * robot.lengths[:, None], strict=True):
            pen.line(self._pixels(to_parent(pose, np.array([root, tip]))), _INK["robot"])
