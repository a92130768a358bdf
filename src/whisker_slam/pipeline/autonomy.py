"""A navigator with its own estimator, for a robot that runs without ROS."""

import math

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.navigation.navigator import Navigator
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.records import Command, Whisk
from whisker_slam.core.robot import RobotModel
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.pipeline.settings import Settings
from whisker_slam.pipeline.stages import build_navigator

_GOAL_TIME = 150.0  # s of a simulation that a survey leaves for each goal after it
_MAP_INTERVAL = 15.0  # s at least between drawings of a growing map
_MAP_SHARE = 0.02  # of the time so far, if that is longer: a drawing's cost grows with the map


class Autonomy(Behavior):
    """Maps each whisk, and passes the pose and the map on, as the live mapper's topics do."""

    def __init__(self, navigator: Navigator, mapper: Mapper) -> None:
        self.navigator, self.mapper = navigator, mapper
        self.grid: OccupancyGrid | None = None  # as last drawn
        self._map_due = -math.inf

    @classmethod
    def simulated(
        cls, settings: Settings, robot: RobotModel, mapper: Mapper | None = None
    ) -> "Autonomy":
        """For a simulation, whose duration is the survey's budget unless another is set."""
        own = settings.behavior.navigation
        if settings.behavior.name == "goals" and not own.goals:
            raise WhiskerSlamError("the behavior 'goals' needs somewhere to go: give --goal X,Y")
        duration = settings.sim.duration
        spare = min(_GOAL_TIME * len(own.goals), duration / 2)
        own = own.model_copy(update={"time_budget": own.time_budget or duration - spare})
        behavior = settings.behavior.model_copy(update={"navigation": own})
        navigator = build_navigator(settings.model_copy(update={"behavior": behavior}), robot)
        return cls(navigator, mapper or Mapper(settings))

    def observe(self, observation: Observation) -> None:
        self.navigator.observe(observation)
        if isinstance(observation, Whisk):
            self.navigator.locate(self.mapper.step(observation))
            if observation.t >= self._map_due:
                self.grid = self.mapper.estimator.grid().cropped()
                self.navigator.set_map(self.grid)
                elapsed = observation.t - self.mapper.estimates[0].t
                wait = max(_MAP_INTERVAL, _MAP_SHARE * elapsed)
                self._map_due = math.inf if self.mapper.localizing else observation.t + wait

    def command(self, t: float) -> Command:
        return self.navigator.command(t)

    @property
    def finished(self) -> bool:
        return not self.navigator.busy
