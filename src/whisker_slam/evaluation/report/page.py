"""`report.html`: one file that loads nothing else."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from whisker_slam import __version__
from whisker_slam.evaluation.plots import ESTIMATE, ODOMETRY, ONLINE, TRUTH
from whisker_slam.evaluation.report.figures import figure_rows
from whisker_slam.evaluation.report.pictures import CELL_COLOURS
from whisker_slam.evaluation.report.replay import EVENT_NAMES, events_of, png_uri, replay_data
from whisker_slam.evaluation.report.run import Run

_COLOURS = {
    "unknown": CELL_COLOURS[0],
    "map": CELL_COLOURS[-1],
    "contacts": "#d55e00",
    "final": ESTIMATE,
    "robot": ESTIMATE,
    "online": ONLINE,
    "odometry": ODOMETRY,
    "truth": TRUTH,
    "loop_closure": "#007a5a",
    "slip": "#7a3fc4",
    "lost": "#c8102e",
}
_VERDICTS = {
    "good": "Good",
    "doubtful": "Doubtful: check the map before relying on it",
    "bad": "Bad: do not rely on this map",
}
_MAX_LISTED = 200  # events and warnings in the page's lists


def _length(metres: float) -> str:
    return f"{metres * 1000:.0f} mm" if metres < 1 else f"{metres:.{2 if metres < 10 else 0}f} m"


def _clock(seconds: float) -> str:
    return "{}:{:02d}".format(*divmod(int(max(seconds, 0)), 60))


def _headline(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The few figures that are shown unfolded."""
    shown = (
        ("error_median_m", "median error", _length),
        ("odometry_error_median_m", "by odometry alone", _length),
        ("distance_m", "travelled", _length),
        ("duration_s", "minutes", _clock),
        ("contacts", "contacts", "{:,.0f}".format),
    )
    return [
        (text(figures[key]), label)
        for key, label, text in shown
        if isinstance(figures.get(key), int | float)
    ]


def render_page(
    run: Run, figures: Mapping[str, Any], pictures: Mapping[str, bytes], warnings: Sequence[str]
) -> str:
    """The page. `pictures` are PNG files by title. All text is escaped."""
    events, start = events_of(run), run.path.t[0]
    return _render(
        "report.html",
        run.name,
        run.settings,
        figures,
        pictures,
        warnings,
        run=run,
        data=replay_data(run),
        event_names=EVENT_NAMES,
        event_counts=Counter(event.kind for event in events),
        events=[
            (
                event.kind,
                event.t - start,
                _clock(event.t - start),
                (event.until or event.t) - event.t,
            )
            for event in events[:_MAX_LISTED]
        ],
    )


def render_object_page(
    name: str,
    settings: str,
    figures: Mapping[str, Any],
    pictures: Mapping[str, bytes],
    warnings: Sequence[str],
) -> str:
    """The page of an object map, which shows its pictures in place of a replay."""
    return _render("page.html", name, settings, figures, pictures, warnings)


def _render(
    template: str,
    name: str,
    settings: str,
    figures: Mapping[str, Any],
    pictures: Mapping[str, bytes],
    warnings: Sequence[str],
    **more: Any,
) -> str:
    environment = Environment(
        loader=PackageLoader("whisker_slam.evaluation.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    verdict, reasons = str(figures.get("verdict", "")), figures.get("verdict_reasons", [])
    return environment.get_template(template).render(
        name=name,
        settings=settings,
        version=__version__,
        colours=_COLOURS,
        verdict=verdict if verdict in _VERDICTS else None,
        verdicts=_VERDICTS,
        reasons=reasons if isinstance(reasons, list) else [reasons],
        warnings=list(dict.fromkeys(warnings))[:_MAX_LISTED],
        headline=_headline(figures),
        pictures={title: png_uri(picture) for title, picture in pictures.items()},
        rows=figure_rows({k: v for k, v in figures.items() if not k.startswith("verdict")}),
        **more,
    )
