"""Recognition by the paper's features alone: feature cells excite each object's pose cells."""

from collections.abc import Mapping

import numpy as np

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.records import Whisk
from whisker_slam.core.rigid import to_frame
from whisker_slam.slam.object_map.estimator import Describe, motion_between
from whisker_slam.slam.object_map.experience_graph import firing
from whisker_slam.slam.object_map.features import Feature, differences, spreads_of
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.pose_cells import PoseCells
from whisker_slam.slam.object_map.recognition import Recognition, conclude
from whisker_slam.slam.object_map.settings import ObjectMapSettings

_UNKNOWN = 0.5  # mean difference from the nearest feature cell, for an object that is not known


class FeatureRecogniser:
    """An object's fit is minus the mean difference from its nearest feature cell at each whisk."""

    def __init__(
        self, library: Mapping[str, ObjectModel], settings: ObjectMapSettings, describe: Describe
    ) -> None:
        self._library, self._settings, self._describe = library, settings, describe
        for name, model in library.items():
            if not len(model.pfh):
                raise WhiskerSlamError(f"'{name}' has no features; it needs object_map.refine=true")
        if len({model.sda.shape[1] for model in library.values()}) > 1:
            raise WhiskerSlamError("the library's features were made by different heads")
        pfh, sda = zip(*((model.pfh, model.sda) for model in library.values()), strict=True)
        self._spreads = spreads_of(Feature(np.concatenate(pfh), np.concatenate(sda)))
        self._cells = {name: PoseCells(settings) for name in library}
        self._totals = dict.fromkeys(library, 0.0)
        self._last: Whisk | None = None
        self._felt = 0

    def step(self, whisk: Whisk) -> Recognition:
        """Take the next whisk."""
        motion, self._last = motion_between(self._last, whisk), whisk
        touched, feature = bool(whisk.contacts["hit"].any()), self._describe(whisk.contacts)
        self._felt += touched
        found = {}
        for name, model in self._library.items():
            if len(feature.sda) != model.sda.shape[1]:
                raise WhiskerSlamError(f"the features of '{name}' were made by another head")
            cells = self._cells[name]
            cells.integrate(motion)
            if touched:
                errors = differences(feature, Feature(model.pfh, model.sda), self._spreads)
                self._totals[name] += errors.min()
                for cell, strength in firing(errors, max(1.0, 2 * errors.min())):
                    places = to_frame(model.experiences[model.feature_of == cell])
                    cells.inject(places, strength)
            cells.settle()
            frames = cells.centre()[None] if len(cells.frames) else cells.frames
            found[name] = frames, np.full(len(frames), -self._totals[name] / max(self._felt, 1))
        return conclude(whisk.t, found, -_UNKNOWN, self._felt)
