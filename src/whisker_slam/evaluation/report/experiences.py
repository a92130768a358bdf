"""What a report adds for the RatSLAM methods."""

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from whisker_slam.core.poses import Trajectory, compose
from whisker_slam.evaluation.metrics import align
from whisker_slam.evaluation.metrics.experiences import (
    VITA_TOLERANCE,
    WHISKER_TOLERANCE,
    ExperienceLog,
    Label,
    score_experiences,
)
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY, ONLINE, TRUTH, png
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.slam.ratslam.experience_map import ExperienceMap

MEANINGS = {
    "arr": "ARR: share of experiences after the first lap that were re-localisations",
    "arcr": "ARCR: share of those that were correct",
    "energy": "Energy: mean squared error between pairs of poses",
    "lem_m": "LEM: RMS position error from the true start (m)",
    "lem_aligned_m": "LEM after alignment (m)",
    "lem_rad": "LEM of heading (rad)",
}
_STYLES = {
    Label.BASE: ("#555555", "base set"),
    Label.VALID: (ESTIMATE, "new"),
    Label.INVALID: (ONLINE, "new, after an incorrect one"),
    Label.CORRECT: (TRUTH, "correct re-localisation"),
    Label.INCORRECT: ("#d55e00", "incorrect re-localisation"),
}


def experience_figure(
    experiences: ExperienceMap, log: ExperienceLog, truth: Trajectory | None
) -> Figure:
    """The experience map, and beside it which experience the robot was in at each time."""
    figure = Figure(figsize=(11, 5.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    nodes = experiences.experiences
    places = nodes["pose"][:, :2]
    if truth is not None:
        path = experiences.path()
        true = truth.at(path.t)
        true = compose(align(true, path.poses), true)
        left.plot(*true[:, :2].T, color=TRUTH, lw=0.7, label="truth, aligned")
    left.add_collection(LineCollection(list(places[experiences.edges()]), colors="#999999", lw=0.6))
    for dense, colour, name in ((False, ESTIMATE, "sparse"), (True, ODOMETRY, "dense: touching")):
        left.plot(*places[nodes["dense"] == dense].T, ".", color=colour, ms=4, label=name)
    left.set(title="Experience map", xlabel="x (m)", ylabel="y (m)")
    left.set_aspect("equal", adjustable="datalim")
    for label, (colour, name) in _STYLES.items():
        shown = log.labels == label
        if shown.any():
            name = name if truth is not None else "experience"
            right.plot(log.t[shown] - log.t[0], log.ids[shown], ".", color=colour, ms=3, label=name)
    right.set(title="Experience against time", xlabel="time (s)", ylabel="experience")
    for axes in (left, right) if len(log.t) else (left,):
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1)}
        axes.legend(ncols=2, frameon=False, markerscale=3, **below)
    return figure


def _tolerance(mapper: Mapper) -> tuple[float, float]:
    return WHISKER_TOLERANCE if mapper.settings.method == "whisker-ratslam" else VITA_TOLERANCE


def experience_scores(mapper: Mapper, truth: Trajectory) -> dict[str, float]:
    """Figures, which are none for another kind of estimator."""
    experiences = mapper.estimator.experience_map()
    return {} if experiences is None else score_experiences(experiences, truth, _tolerance(mapper))


def experience_pictures(mapper: Mapper, truth: Trajectory | None) -> dict[str, bytes]:
    """Titled pictures, which are none for another kind of estimator."""
    experiences = mapper.estimator.experience_map()
    if experiences is None:
        return {}
    log = ExperienceLog.of(experiences, truth, _tolerance(mapper))
    return {"Experiences": png(experience_figure(experiences, log, truth))}
