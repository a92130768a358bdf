"""The behavior that surveys and goes to goals. Its owner tells it the estimator's pose and map."""

import logging
import math
from collections import deque

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.navigation.belief import Belief
from whisker_slam.behavior.navigation.coastal import coastal_route
from whisker_slam.behavior.navigation.footprint import Footprint
from whisker_slam.behavior.navigation.goals import Goal, Outcome
from whisker_slam.behavior.navigation.journey import Journey
from whisker_slam.behavior.navigation.local_path import local_path
from whisker_slam.behavior.navigation.local_planner import LocalPlanner
from whisker_slam.behavior.navigation.pilot import Pilot, Script
from whisker_slam.behavior.navigation.route import Route
from whisker_slam.behavior.navigation.senses import Senses
from whisker_slam.behavior.navigation.survey import Survey
from whisker_slam.behavior.settings import BehaviorSettings
from whisker_slam.core.occupancy import OccupancyGrid
from whisker_slam.core.poses import Array
from whisker_slam.core.records import Command, Estimate, WhiskerStatus
from whisker_slam.core.robot import RobotModel

logger = logging.getLogger(__name__)

_TICK = 0.15  # s between choices of the twist
_STRIDE = 0.03  # m in which the distance driven is counted, so that odometry's jitter adds none
_STALE = 15.0  # s without an estimate, after which the robot stands still
_RETREAT, _MOST_RETREATS, _RETREAT_WAIT = 0.06, 3, 4.0  # m, times and s, to calibrate in free air


class Navigator(Behavior):
    """Does any survey, then each goal in turn, then waits for more. `outcomes` says how each ended.

    No call takes long: planning is spread over control steps.
    """

    def __init__(
        self,
        robot: RobotModel,
        settings: BehaviorSettings,
        holonomic: bool,
        max_strain: float,
        seed: int,
    ) -> None:
        """`max_strain` is the deflection, in counts, at which the guard would stop the robot."""
        self._settings = own = settings.navigation
        self._rng = np.random.default_rng(seed)
        footprint = Footprint.of(robot, settings.whisking, own.margin)
        self._senses = Senses(robot, footprint, settings.whisking.period, max_strain)
        self._belief = Belief(footprint, self._senses)
        self._local = LocalPlanner(
            robot, footprint, self._senses, holonomic, own.speed, max_strain, self._belief.is_clear
        )
        self._pilot = Pilot(footprint, self._senses, self._belief, self._local)
        self.outcomes: list[Outcome] = []
        self.survey_ended: tuple[float, str] | None = None  # when, and why
        self._goals = deque(Goal.parse(text) for text in own.goals)
        self._surveying = settings.name == "survey"
        if self._surveying and (not self._goals or self._goals[-1].position is not None):
            self._goals.append(Goal())
        self._script: Script[None] | None = None
        self._goal: tuple[Goal, float] | None = None  # in hand, and since when
        self._began: float | None = None
        self._next_tick = self._next_retreat = -math.inf
        self._planning, self._retreats = False, 0
        self._position: Array | None = None
        self._compile()

    @property
    def state(self) -> str:
        """What it is doing, in a few words."""
        return self._pilot.activity

    @property
    def busy(self) -> bool:
        """Whether a survey or a goal is under way or waiting."""
        return bool(self._surveying or self._goals or self._goal)

    @property
    def finished(self) -> bool:
        return not self.busy

    @property
    def speed(self) -> float:
        """Its pace in the open, m/s."""
        return self._local.speed

    @property
    def route(self) -> Route | None:
        """The plan being driven, if there is one."""
        return self._pilot.route

    @property
    def pose(self) -> Array | None:
        """Where it believes that it is in the map, (3,), once it has been told."""
        return None if self._belief.estimate is None else self._belief.pose

    def locate(self, estimate: Estimate) -> None:
        """Take the estimator's pose, which may come some seconds late."""
        self._belief.locate(estimate)

    def set_map(self, grid: OccupancyGrid) -> None:
        """Take the estimator's map."""
        self._belief.set_map(self._pilot.t, grid)

    def go_to(self, goal: Goal) -> None:
        """Give up whatever is in hand for this goal."""
        self.cancel("another goal took its place")
        self._goals.append(goal)

    def cancel(self, cause: str = "it was cancelled") -> None:
        """Stop, and drop the survey and every goal."""
        pilot = self._pilot
        dropped = [self._goal] if self._goal else []
        for goal, began in dropped + [(goal, pilot.t) for goal in self._goals]:
            self._report(Outcome(goal, False, cause, began, pilot.t))
        if self._surveying:
            self.survey_ended = pilot.t, cause
        self._goals.clear()
        self._script = self._goal = pilot.intent = pilot.route = None
        self._surveying = self._planning = False
        self._local.stop()

    def observe(self, observation: Observation) -> None:
        self._senses.observe(observation)

    def command(self, t: float) -> Command:
        pilot = self._pilot
        pilot.t = t
        if self._began is None:
            self._began = t
        if t >= self._next_tick:
            self._next_tick = t + _TICK
            self._tick(t)
        elif self._planning:
            self._resume()
        return self._local.command(t)

    def _tick(self, t: float) -> None:
        pilot, senses, estimate = self._pilot, self._senses, self._belief.estimate
        if not senses.has_pose:
            return
        here = senses.pose[:2]
        step = 0.0 if self._position is None else math.dist(self._position, here)
        if self._position is None or step > _STRIDE:
            pilot.driven, self._position = pilot.driven + step, here
        hits = senses.take_hits()
        pilot.feel(np.concatenate([pilot.hits, hits]) if self._planning else hits)
        intent = None
        if senses.share(WhiskerStatus.OK) < 0.5:  # Never drive blind.
            pilot.activity = "waiting for the whiskers"
            self._find_free_air(t)
        elif estimate is None or senses.whisk_t - estimate.t > _STALE:
            pilot.activity = "waiting for the estimator's pose"
        elif self.busy:
            self._resume()
            intent = pilot.intent
        else:
            pilot.activity = "waiting for a goal"
        self._local.feel(hits, intent)
        self._local.plan(t, intent)

    def _find_free_air(self, t: float) -> None:
        self._planning = False
        pressed = self._senses.share(WhiskerStatus.BLOCKED, WhiskerStatus.STUCK) > 0
        if pressed and self.busy and t > self._next_retreat and self._retreats < _MOST_RETREATS:
            self._retreats, self._next_retreat = self._retreats + 1, t + _RETREAT_WAIT
            self._local.back_away(t, _RETREAT)

    def _resume(self) -> None:
        self._script = self._script or self._work()
        planning = next(self._script, None)
        if planning is None:
            self._script = None
        self._planning, self._retreats = bool(planning), 0

    def _work(self) -> Script[None]:
        pilot, settings = self._pilot, self._settings
        due = math.inf  # when a survey with no goal but home must be there
        if self._surveying:
            assert self._began is not None
            deadline = self._began + (settings.time_budget or math.inf)
            survey, homeward = Survey(pilot, settings, deadline), len(self._goals) == 1
            cause = yield from survey.run()
            due = deadline if homeward else due
            if (yield from survey.finish(homeward=homeward)):  # A detour would only add error.
                settings = settings.model_copy(update={"coastal": False})
            self._surveying, self.survey_ended = False, (pilot.t, cause)
            logger.info("the survey has ended: %s", cause)
        while self._goals:
            self._goal = self._goals.popleft(), pilot.t
            self._report((yield from Journey(pilot, settings, self._rng, self._goal[0], due).run()))
            self._goal, settings = None, self._settings

    def _report(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        logger.info("%s", outcome)

    def _compile(self) -> None:
        """Run each kernel once, so that compiling it never holds up a control step."""

        def rehearse() -> Script[None]:
            here = np.zeros((1, 2))
            costmap, costs, distances = yield from self._pilot.look_round(here, squeeze=True)
            yield from coastal_route(
                costmap, costs, distances, costmap.index(here[0]), np.eye(3), 0
            )

        deque(rehearse(), maxlen=0)
        local_path(np.empty((0, 3)), np.ones((1, 2)), 1.0, False, False, 1.0, 0.0)
