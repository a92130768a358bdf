"""Which descriptors each RatSLAM method is given."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.poses import Array
from whisker_slam.core.records import Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.sensing.contact_raster import SIDE, contact_raster
from whisker_slam.sensing.tactile import BINS, TactileDescriber
from whisker_slam.sensing.view import view_template
from whisker_slam.slam.ratslam.records import Channel, Percept
from whisker_slam.slam.ratslam.settings import RatSlamSettings

SENSES = {
    "whisker-ratslam": ("image",),
    "visual": ("view",),
    "tactile": ("pfh", "sda"),
    "vita": ("view", "pfh", "sda"),
}


def sees(method: str) -> bool:
    """Whether the method uses pictures."""
    return "view" in SENSES.get(method, ())


def feels(method: str) -> bool:
    """Whether the method uses tactile descriptors."""
    return bool(set(SENSES.get(method, ())) - {"view"})


def suited_to(settings: RatSlamSettings, state: Mapping[str, Array]) -> RatSlamSettings:
    """The settings, with a saved state's kind of tactile image."""
    if "templates_points" in state:
        return settings.model_copy(update={"image": "contact_points"})
    if "templates_image" in state and settings.image == "contact_points":
        return settings.model_copy(update={"image": "contact_angle"})
    return settings


def _levels(values: Array, rows: int = 1) -> Array:
    # Whether a whisker touched repeats better than how hard, so the root spends levels on that.
    # The dead band keeps encoder noise from passing for a contact.
    return (
        np.rint(255 * np.sqrt(np.where(values < 0.01, 0, values)))
        .astype(np.uint8)
        .reshape(rows, -1)
    )


class Senses:
    """Turns a whisk into a method's percept. `protracted` is a free whisker's reach, rad."""

    def __init__(
        self, method: str, settings: RatSlamSettings, robot: RobotModel | None, protracted: float
    ) -> None:
        self._names: tuple[str, ...] = SENSES[method]
        self._settings = settings
        if "image" in self._names and settings.image == "contact_points":
            self._names = ("points",)
        self._touch = TactileDescriber(robot, protracted)
        view, limit, whiskers = settings.view, settings.thresholds, self._touch.whiskers
        self._rings = 1 if whiskers % 6 else whiskers // 6
        sliding = view.shift, view.fov / view.width
        every = (
            Channel("image", self._rings, whiskers // self._rings, limit.image),
            Channel("points", SIDE, SIDE, limit.image, shift=settings.contact_points.shift),
            Channel("view", view.height, view.width, limit.view, False, *sliding),
            Channel("pfh", 1, BINS**3, limit.touch / 2),
            Channel("sda", 1, whiskers, limit.touch / 2),
        )
        self.channels = tuple(channel for channel in every if channel.name in self._names)

    def __call__(self, whisk: Whisk) -> Percept:
        percept, contacts, view = {}, whisk.contacts, self._settings.view
        kind = self._settings.image
        if "points" in self._names:
            raster = contact_raster(contacts, self._settings.contact_points.cell)
            percept["points"] = np.rint(255 * raster).astype(np.uint8)
        if "image" in self._names and kind != "contact_points":
            percept["image"] = _levels(self._touch.image(contacts, kind), self._rings)
        if "pfh" in self._names:
            percept["pfh"] = _levels(self._touch.pfh(contacts))
            percept["sda"] = _levels(self._touch.sda(contacts))
        if "view" in self._names:
            seen = view_template(whisk.pictures, view.height, view.width, view.top, view.bottom)
            if seen is not None:
                percept["view"] = seen
        return percept
