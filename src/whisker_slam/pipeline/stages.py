"""Builds each stage from the settings. Offline runs and live nodes both come through here."""

from dataclasses import replace

from whisker_slam.behavior.attention import Attention
from whisker_slam.behavior.behavior import Behavior
from whisker_slam.behavior.body_whisk import BodyWhisk
from whisker_slam.behavior.circuit import Circuit
from whisker_slam.behavior.compliant import CompliantWhisking
from whisker_slam.behavior.explore import Explorer
from whisker_slam.behavior.fsm import Fsm
from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.behavior.rcp import RcpWhisking
from whisker_slam.behavior.surface import SurfaceFollowing
from whisker_slam.behavior.whisking import Whisking
from whisker_slam.behavior.yielding import YieldingWhisking
from whisker_slam.core.errors import InputError, WhiskerSlamError
from whisker_slam.core.records import SampleBlock
from whisker_slam.core.robot import RobotModel
from whisker_slam.core.world import World
from whisker_slam.io import resources
from whisker_slam.io.urdf import read_robot
from whisker_slam.pipeline.calibration import load_models
from whisker_slam.pipeline.senses import SENSES, Senses, feels
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.worlds import load_world
from whisker_slam.sensing.extractor import ContactExtractor
from whisker_slam.sensing.spatial import SpatialReporter
from whisker_slam.sensing.survey import survey
from whisker_slam.sim.floating import FloatingSimulator
from whisker_slam.sim.simulator import Simulator
from whisker_slam.slam.estimator import Estimator
from whisker_slam.slam.graph.estimator import GraphSlam
from whisker_slam.slam.grid.estimator import GridSlam
from whisker_slam.slam.objects.estimator import ObjectSlam
from whisker_slam.slam.objects.landmarks.estimator import LandmarkSlam
from whisker_slam.slam.objects.locators import EstimatorPoses, Locator
from whisker_slam.slam.ratslam.estimator import RatSlam

_LIGHT_TOUCH = 0.06  # of the strain limit, at which a navigating robot's whiskers give way
_SWEEP_LINES = 4  # for each whisker, that show a navigator where it swept


def load_robot(settings: Settings) -> RobotModel:
    """The robot that the settings name."""
    if not settings.robot.urdf:
        raise WhiskerSlamError(
            "raw whisker samples need the robot's geometry; give --robot with a URDF, a YAML file "
            f"or one of: {', '.join(resources.names('robot'))}"
        )
    arguments = {}
    for argument in settings.robot.xacro:
        name, mark, arguments[name] = argument.partition(":=")
        if not mark:
            raise InputError("robot.xacro", f"'{argument}' must have the form name:=value")
    return read_robot(resources.find("urdf", settings.robot.urdf), arguments)


def build_simulator(
    settings: Settings, robot: RobotModel, world: World | None = None
) -> Simulator | FloatingSimulator:
    """The robot in `world`, or else in the arena that the settings name."""
    world = world or load_world(settings)
    if settings.robot.floating:
        return FloatingSimulator(robot, world, settings.sim, settings.seed)
    return Simulator(robot, world, settings.sim, settings.seed, settings.robot.holonomic)


def build_extractor(
    settings: Settings, robot: RobotModel, opening: SampleBlock | None = None
) -> ContactExtractor:
    """The sensing stage, with its calibrations. The template method needs template angles.

    `opening` is the start of a recording, from which drift and early touches are known in advance.
    """
    sensing, models = settings.sensing, load_models(settings.sensing.calibration)
    if opening is not None and models.free_air is None:
        names = [whisker.name for whisker in robot.whiskers]
        sensing, free_air = survey(opening, names, robot.moving, sensing)
        models = replace(models, free_air=free_air)
    if settings.method == "template":
        sensing = sensing.model_copy(update={"surface_angle": "template"})
    if feels(settings.method):
        sensing = sensing.model_copy(update={"sweep_summary": True})
    if settings.behavior.navigates and robot.moving.any():
        lines = max(sensing.sweep_lines, _SWEEP_LINES)
        sensing = sensing.model_copy(update={"sweep_lines": lines, "shaft_contacts": True})
    # Well short of the strain stop, so that no whisker that holds the robot is ever zeroed.
    max_shift = settings.drivers.safety.max_strain / 2
    if settings.full_poses and not settings.robot.floating:
        raise WhiskerSlamError("object-map needs a head with robot.floating, such as 'head'")
    spatial = SpatialReporter(robot, sensing) if settings.robot.floating else None
    return ContactExtractor(robot, sensing, models, max_shift, spatial)


def build_whisking(settings: Settings, robot: RobotModel) -> Behavior:
    """What drives the whiskers. It must observe each `Strain`."""
    whisking = settings.behavior.whisking
    if settings.behavior.navigates:
        light = _LIGHT_TOUCH * settings.drivers.safety.max_strain
        light = min(light, whisking.yield_strain or light)
        whisking = whisking.model_copy(update={"yield_strain": light, "compliant": True})
    sweep = (RcpWhisking if whisking.rcp else Whisking)(robot, whisking)
    kind = CompliantWhisking if whisking.compliant else YieldingWhisking
    return kind(sweep, robot, whisking) if whisking.yield_strain else sweep


def build_behavior(settings: Settings, robot: RobotModel) -> Behavior:
    """What drives the base and the neck. Whisking is a behavior of its own."""
    behavior = settings.behavior
    if behavior.name != "none" and settings.robot.floating != (behavior.name == "surface"):
        raise WhiskerSlamError("behavior.name=surface and robot.floating each need the other")
    if behavior.name == "surface":
        return SurfaceFollowing(robot, behavior.surface, behavior.whisking, settings.seed)
    if behavior.name == "attention":
        if not settings.robot.holonomic:
            raise WhiskerSlamError("attention needs a base that moves sideways: robot.holonomic")
        return Attention(robot, behavior.attention, behavior.whisking.period, settings.seed)
    if behavior.name == "circuit":
        return Circuit(behavior.circuit, settings.robot.holonomic, settings.seed)
    if behavior.name == "explore":
        if settings.objects.rules == "paper":
            raise WhiskerSlamError("exploring needs a lasting map: objects.rules=lasting")
        mapper = _build_objects(settings, robot)
        return Explorer(robot, behavior.fsm, behavior.explore, settings.seed, mapper)
    if behavior.navigates:
        return build_navigator(settings, robot)
    if behavior.name == "none":
        return Behavior()
    return {"fsm": Fsm, "body_whisk": BodyWhisk}[behavior.name](robot, behavior.fsm, settings.seed)


def build_navigator(settings: Settings, robot: RobotModel) -> Navigator:
    """The behavior that surveys and goes to goals. It must be given an estimator's pose and map."""
    limit = settings.drivers.safety.max_strain
    return Navigator(robot, settings.behavior, settings.robot.holonomic, limit, settings.seed)


def _build_objects(settings: Settings, robot: RobotModel | None) -> ObjectSlam:
    objects, radius = settings.objects, robot.body_radius if robot else 0.0

    def graph() -> Locator:
        return EstimatorPoses(GraphSlam(settings.graph, settings.seed, radius))

    locator: Locator | None = None
    # Fixed whiskers touch too seldom for the graph estimator to find surfaces.
    sparse = robot is not None and not robot.moving.any()
    if objects.poses == "landmarks" or (objects.poses == "slam" and sparse):
        locator = LandmarkSlam(objects, radius)
    elif objects.poses != "odometry":
        locator = graph()
    return ObjectSlam(objects, settings.seed, radius, locator, graph)


def build_estimator(settings: Settings) -> Estimator:
    """The estimator for `settings.method`, with an empty map."""
    if settings.full_poses:
        raise WhiskerSlamError(
            "a floating head's log is for 'map --method object-map' and 'recognize', and a map of "
            "an object is neither extended nor localised in"
        )
    robot = load_robot(settings) if settings.robot.urdf else None
    if settings.method in SENSES:
        reach = settings.behavior.whisking.protracted
        senses = Senses(settings.method, settings.ratslam, robot, reach)
        return RatSlam(settings.ratslam, senses.channels, senses)
    body_radius = robot.body_radius if robot else 0.0
    if settings.method == "objects":
        return _build_objects(settings, robot)
    if settings.method == "graph":
        graph = settings.graph
        if graph.same_robot is None:
            graph = graph.model_copy(update={"same_robot": settings.behavior.navigates})
        return GraphSlam(graph, settings.seed, body_radius)
    return GridSlam(settings.grid, settings.seed, body_radius, edges=settings.method != "blob")
