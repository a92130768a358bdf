"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from whisker_slam.cli.options import Topics
from whisker_slam.cli.output import collected_warnings, print_table


def report(
    run: Annotated[Path, typer.Argument(help="A run folder, such as one that the node saved.")],
    truth: Annotated[
        Path | None, typer.Option(help="To score it: a log with truth, or a path's file.")
    ] = None,
    topic: Topics = None,
) -> None:
    """Write a saved run's report.html, map.png and metrics.json, without mapping it again."""
    from whisker_slam.cli.inspect import truth_and_odometry
    from whisker_slam.evaluation.object_maps import report as object_report
    from whisker_slam.evaluation.report import figure_rows, report_saved_run
    from whisker_slam.pipeline.object_maps.storage import is_object_map

    full = is_object_map(run)
    with collected_warnings() as warnings:
        true = truth_and_odometry(truth, topic or [], full)[0] if truth else None
        figures = (object_report.report_saved_run if full else report_saved_run)(
            run, true, warnings
        )
    print_table(figure_rows(figures))
    typer.echo(f"Open {run / 'report.html'} to see the map.")
