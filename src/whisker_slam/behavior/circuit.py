"""Drives laps of a fixed circuit, in either direction."""

import math
from bisect import bisect_right

import numpy as np

from whisker_slam.behavior.behavior import Behavior, Observation
from whisker_slam.behavior.circuit_settings import CircuitSettings
from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.core.poses import Array, between, wrap
from whisker_slam.core.records import Command, Odometry, Strain, WhiskerStatus

Pose = tuple[float, float, float]

_STEERING = 2.0  # 1/s
_LONGEST_PERIOD = 0.25  # s; after a longer silence the plan resumes where it was
_WAVES = 12  # summed for each kind of wobble, which makes it nearly Gaussian
_WAVELENGTHS = (0.4, 2.4)  # m of path: from a maze's two cells to most of a lap
_FADE = 0.15  # m of path over which wobble sets in, and dies away at the end


def _advance(pose: Pose, twist: Pose, seconds: float) -> Pose:
    """Along the arc of a constant body twist. Plain floats, as this runs every control period."""
    half = twist[2] * seconds / 2
    chord = seconds * (math.sin(half) / half if half else 1.0)
    c, s = chord * math.cos(pose[2] + half), chord * math.sin(pose[2] + half)
    return (
        pose[0] + c * twist[0] - s * twist[1],
        pose[1] + s * twist[0] + c * twist[1],
        pose[2] + 2 * half,
    )


class Plan:
    """The circuit as legs of constant twist, in the frame of the pose at which it starts."""

    def __init__(self, settings: CircuitSettings) -> None:
        self._starts = [0.0]
        self._poses: list[Pose] = [(0.0, 0.0, 0.0)]
        self._twists: list[Pose] = []
        self.lap_ends: list[float] = []  # seconds from setting off
        corners = np.reshape(settings.waypoints, (-1, 2)).tolist()
        for direction in settings.laps:
            if settings.radius:
                speed = direction * settings.speed
                seconds = math.tau * settings.radius / settings.speed
                self._add((0.0, speed, speed / settings.radius), seconds)
            else:
                for x, y in [*corners[::direction], (0.0, 0.0)]:
                    self._go_to(x, y, settings)
            self.lap_ends.append(self._starts[-1])
        self._twists.append((0.0, 0.0, 0.0))

    def _add(self, twist: Pose, seconds: float) -> None:
        self._starts.append(self._starts[-1] + seconds)
        self._poses.append(_advance(self._poses[-1], twist, seconds))
        self._twists.append(twist)

    def _go_to(self, x: float, y: float, settings: CircuitSettings) -> None:
        here = self._poses[-1]
        distance = math.hypot(x - here[0], y - here[1])
        if distance > 1e-6:
            turn = wrap(math.atan2(y - here[1], x - here[0]) - here[2])
            if not settings.turning:
                twist = settings.speed * math.cos(turn), settings.speed * math.sin(turn), 0.0
                self._add(twist, distance / settings.speed)
                return
            rate = math.copysign(settings.turn_rate, turn)
            self._add((0.0, 0.0, rate), turn / rate)
            self._add((settings.speed, 0.0, 0.0), distance / settings.speed)

    def at(self, t: float) -> tuple[Pose, Pose]:
        """The pose and the body twist `t` seconds after setting off."""
        leg = bisect_right(self._starts, t) - 1
        twist = self._twists[leg]
        return _advance(self._poses[leg], twist, t - self._starts[leg]), twist


class Wobble:
    """Departures from a plan that lasts `duration` seconds: sums of sines of random wavelength."""

    def __init__(self, settings: CircuitSettings, duration: float, seed: int) -> None:
        rng, wobble = np.random.default_rng([seed, 5]), settings.wobble
        shortest, longest = np.log(_WAVELENGTHS)
        wavelengths = np.exp(rng.uniform(shortest, longest, (4, _WAVES)))
        self._rates = math.tau * settings.speed / wavelengths
        self._phases = rng.uniform(0, math.tau, (4, _WAVES))
        spreads = wobble.position, wobble.position, wobble.heading, wobble.speed
        sizes = math.sqrt(2 / _WAVES) * np.array(spreads)
        # Steering lags its target, and would shrink the short waves by this much.
        self._gains = sizes[:, None] * np.hypot(1, self._rates / _STEERING)
        self._gains[3] = sizes[3]
        self._duration, self._fade = duration, _FADE / settings.speed
        self._still = not any(spreads)

    def at(self, t: float) -> list[float]:
        """What to add to the plan's x, y (m) and heading (rad), and the share by which this
        part of the path takes longer.
        """
        share = min(t, self._duration - t, self._fade) / self._fade
        if self._still or share <= 0:
            return [0.0] * 4
        waves = self._gains * np.sin(self._rates * t + self._phases)
        return [share * value for value in waves.sum(axis=1).tolist()]


class Circuit(Behavior):
    """Commands a holonomic base. It sets off once most whiskers have calibrated, stops after the
    last lap, and avoids nothing.
    """

    def __init__(self, settings: CircuitSettings, holonomic: bool, seed: int = 0) -> None:
        if not holonomic:
            raise WhiskerSlamError("a circuit needs a base that moves sideways: robot.holonomic")
        self._settings, self._plan = settings, Plan(settings)
        self._wobble = Wobble(settings, self._plan.lap_ends[-1], seed)
        self._ready = False
        self._origin: Array | None = None
        self._pose: Pose = (0.0, 0.0, 0.0)
        self._twist: Pose = (0.0, 0.0, 0.0)
        self._last: float | None = None
        self._elapsed = 0.0

    def observe(self, observation: Observation) -> None:
        if isinstance(observation, Strain) and not self._ready:
            self._ready = bool(np.mean(observation.status == WhiskerStatus.OK) > 0.5)
        elif isinstance(observation, Odometry) and self._ready and self._settings.feedback:
            if self._origin is None:
                self._origin = observation.pose
            self._pose = tuple(between(self._origin, observation.pose).tolist())

    def command(self, t: float) -> Command:
        if not self._ready or (self._settings.feedback and self._origin is None):
            return Command()
        period = 0.0 if self._last is None else min(max(t - self._last, 0.0), _LONGEST_PERIOD)
        off_x, off_y, off_yaw, slower = self._wobble.at(self._elapsed)
        pace = 1 / (1 + slower)
        self._last, self._elapsed = t, self._elapsed + pace * period
        if not self._settings.feedback:
            self._pose = _advance(self._pose, self._twist, period)
        (x, y, yaw), twist = self._plan.at(self._elapsed)
        vx, vy, spin = (pace * rate for rate in twist)
        dx, dy = x + off_x - self._pose[0], y + off_y - self._pose[1]
        c, s = math.cos(self._pose[2]), math.sin(self._pose[2])
        # Corrections are bounded, so that a jump in odometry cannot fling an arm.
        gain = min(_STEERING, self._settings.speed / (math.hypot(dx, dy) + 1e-12))
        limit = self._settings.turn_rate
        turn = min(max(_STEERING * wrap(yaw + off_yaw - self._pose[2]), -limit), limit)
        self._twist = (vx + gain * (c * dx + s * dy), vy + gain * (c * dy - s * dx), spin + turn)
        return Command(np.array(self._twist))
