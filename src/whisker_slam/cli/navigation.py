"""What `simulate` and `demo` do when the robot surveys or has goals."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from whisker_slam.cli.output import collected_warnings, progress_bars
from whisker_slam.core.errors import InputError

if TYPE_CHECKING:
    from whisker_slam.pipeline.autonomy import Autonomy
    from whisker_slam.pipeline.settings import Settings

_NOT_REACHED = 3  # exit status
_ANIMATION = "survey.gif"


def checked(goals: list[str] | None) -> list[str] | None:
    """The texts of `--goal`, if they are all goals and there are any."""
    from whisker_slam.behavior.navigation.goals import Goal

    try:
        for text in goals or ():
            Goal.parse(text)
    except ValueError as error:
        raise InputError("--goal", str(error)) from None
    return goals or None


def autonomy(settings: "Settings", saved: Path | None) -> "Autonomy | None":
    """The navigator and its estimator, in any `saved` map. None for other behaviors."""
    import numpy as np

    from whisker_slam.pipeline.autonomy import Autonomy
    from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
    from whisker_slam.pipeline.stages import load_robot
    from whisker_slam.pipeline.worlds import load_world

    if not settings.behavior.navigates:
        if saved is not None:
            raise InputError("--map", "needs --goal, or --set behavior.name=survey")
        return None
    mapper = Mapper(settings, saved, mapping=settings.behavior.name == "survey" or saved is None)
    if saved is not None:
        start = np.array(load_world(settings).start or settings.sim.start)
        mapper.place(start, start, START_COVARIANCE)
    return Autonomy.simulated(settings, load_robot(settings), mapper)


def conclude(done: "Autonomy") -> None:
    """Say how the survey and each goal ended, and exit if any goal was not reached."""
    navigator = done.navigator
    navigator.cancel("the simulation ended first; give a longer --duration")
    if navigator.survey_ended:
        typer.echo("The survey ended after {:.0f} s: {}.".format(*navigator.survey_ended))
    for outcome in navigator.outcomes:
        typer.echo(f"The robot {outcome}.", err=not outcome.reached)
    if done.mapper.settings.behavior.navigation.goals and not all(
        outcome.reached for outcome in navigator.outcomes
    ):
        raise typer.Exit(_NOT_REACHED)


def demo(settings: "Settings", out: Path) -> None:
    """Simulate, and write the live estimator's run folder with an animation."""
    from whisker_slam.evaluation.navigation.animation import Animation
    from whisker_slam.evaluation.report import write_run
    from whisker_slam.io.files import atomic_folder
    from whisker_slam.io.logs import create_log, open_log
    from whisker_slam.pipeline.autonomy import Autonomy
    from whisker_slam.pipeline.simulation import Simulation
    from whisker_slam.pipeline.stages import load_robot
    from whisker_slam.pipeline.worlds import load_world

    robot, world = load_robot(settings), load_world(settings)
    driver = Autonomy.simulated(settings, robot)
    animation = Animation(driver, robot, world)
    with (
        tempfile.TemporaryDirectory() as scratch,
        collected_warnings() as warnings,
        atomic_folder(out) as folder,
    ):
        path = Path(scratch, "Shrewbot, surveying")
        with create_log(path, robot, "csv", raw=False) as log, progress_bars() as bars:

            def progress(share: float) -> None:
                bars("Surveying", share)
                animation.watch()

            Simulation(settings, robot, world, driver).record(log, progress)
        (folder / _ANIMATION).write_bytes(animation.gif())
        driver.mapper.estimator.finish()
        figures = write_run(folder, driver.mapper, open_log(path), warnings)
    typer.echo(f"Verdict: {figures['verdict']}")
    typer.echo(f"Wrote {out}. Open {out / _ANIMATION} and {out / 'report.html'}.")
    conclude(driver)
