"""`compile`: fills Numba's cache ahead of the first real run."""

from typing import Annotated, get_args

import typer


def compile_kernels(
    method: Annotated[
        list[str] | None, typer.Option(help="Only this method. Repeat it for several.")
    ] = None,
    robot: Annotated[
        list[str] | None, typer.Option(help="Only this robot. Repeat it for several.")
    ] = None,
) -> None:
    """Compile the numerical kernels now, so that the first launch or run need not."""
    from whisker_slam.io import resources
    from whisker_slam.pipeline.config import load_settings
    from whisker_slam.pipeline.settings import Method
    from whisker_slam.pipeline.warmup import warm_method, warm_object_map, warm_robot

    robots = robot or resources.names("robot")
    # Settings are read first, so that a mistyped name costs no wait.
    jobs = [(f"the simulator and sensing for {r}", warm_robot, load_settings(r)) for r in robots]
    jobs += [
        (f"the method {name}", warm_object_map, load_settings("head"))
        if name == "object-map"
        else (f"the method {name}", warm_method, load_settings("shrewbot", (), {"method": name}))
        for name in method or (*get_args(Method), "object-map")
    ]
    for done, (title, warm, settings) in enumerate(jobs):
        typer.echo(f"Compiling {title} ({done + 1} of {len(jobs)})")
        warm(settings)
    typer.echo("Ready. Run this again after an upgrade.")
