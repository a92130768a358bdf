"""Builds the object mapper and the recogniser. Offline runs and the live node both come here."""

from collections.abc import Iterator, Mapping

from whisker_slam.core.errors import InputError
from whisker_slam.core.records import Whisk
from whisker_slam.io.log import Log
from whisker_slam.pipeline.offline import whisks_of
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.simulation import Progress
from whisker_slam.pipeline.stages import load_robot
from whisker_slam.sensing.tactile import TactileDescriber
from whisker_slam.slam.object_map.estimator import Describe, ObjectMapper
from whisker_slam.slam.object_map.feature_recognition import FeatureRecogniser
from whisker_slam.slam.object_map.features import Feature
from whisker_slam.slam.object_map.model import ObjectModel
from whisker_slam.slam.object_map.recognition import Recogniser


def _senses(settings: Settings) -> tuple[int, Describe]:
    """How many whiskers are told apart, and what makes the paper's features."""
    robot = load_robot(settings) if settings.robot.urdf else None
    touch = TactileDescriber(robot, settings.behavior.whisking.protracted)
    return touch.whiskers, lambda contacts: Feature(touch.pfh(contacts), touch.sda(contacts))


def build_mapper(settings: Settings) -> ObjectMapper:
    """With an empty map."""
    return ObjectMapper(settings.object_map, *_senses(settings))


def build_recogniser(
    settings: Settings, library: Mapping[str, ObjectModel]
) -> Recogniser | FeatureRecogniser:
    """By the contact points, or without `object_map.refine` by the paper's features alone."""
    whiskers, describe = _senses(settings)
    if settings.object_map.refine:
        return Recogniser(library, settings.object_map, whiskers, settings.seed)
    return FeatureRecogniser(library, settings.object_map, describe)


def full_whisks(log: Log, settings: Settings, progress: Progress | None = None) -> Iterator[Whisk]:
    """The log's whisks, with full poses. In the end, a log without any contact is refused."""
    log.full_poses = True
    log.check()
    t, touched = log.odometry().t, False
    for whisk in whisks_of(log, settings):
        touched |= bool(whisk.contacts["hit"].any())
        yield whisk
        if progress:
            progress((whisk.t - t[0]) / max(t[-1] - t[0], 1e-9))
    if not touched:
        raise InputError(log.path, "has no contacts: the whiskers never touched an object")
