"""What the graph shows about the robot and the run, for `metrics.json` and the report."""

from collections.abc import Mapping, Sequence

import numpy as np

from whisker_slam.slam.common.odometry import OdometryModel
from whisker_slam.slam.graph.backend.consistency import false_hits
from whisker_slam.slam.graph.backend.factors import Steps, squared_walls
from whisker_slam.slam.graph.model.graph import Graph
from whisker_slam.slam.graph.model.surfaces import LOOSE, Surfaces, locate_all

_ON_SURFACE = 4.0  # contact sigmas
_SLIP = 50.0  # chi-square of a step that noise does not explain


def slips(graph: Graph, first: int) -> list[dict[str, float | str]]:
    """Each run of steps, from node `first` on, in which odometry was far out."""
    steps, wrong = Steps(graph), graph.nodes["stalled"].astype(float)
    far = steps.squares > _SLIP
    errors = steps.errors[far, :2] * np.sqrt(graph.step_variances()[steps.nodes[far], :2])
    wrong[steps.nodes[far]] += np.hypot(*errors.T) + 1e-9
    wrong[: first + 1] = 0.0
    times, edges = graph.nodes["t"], np.flatnonzero(np.diff(wrong > 0, prepend=False, append=False))
    return [
        {"kind": "slip", "t": times[a - 1], "until": times[b - 1], "distance_m": wrong[a:b].sum()}
        for a, b in edges.reshape(-1, 2)
    ]


def events(graph: Graph, first: int, closures: Sequence[float]) -> list[dict[str, float | str]]:
    """The content of `events.json`."""
    closed: list[dict[str, float | str]] = [
        {"kind": "loop_closure", "t": t, "until": t} for t in closures
    ]
    return sorted(closed + slips(graph, first), key=lambda event: float(event["t"]))


def whiskers(graph: Graph, surfaces: Surfaces, rows: Mapping[int, int]) -> list[dict[str, float]]:
    """The content of `whiskers.json`. `rows` are the whiskers' rows in the calibration."""
    calibration, hits = (
        graph.calibration,
        np.bincount(graph.hits["whisker"], minlength=len(rows) + 1),
    )
    false = np.bincount(graph.hits["whisker"], false_hits(graph, surfaces), len(hits))
    return [
        {
            "whisker": number,
            "contacts": int(hits[row]),
            "angle_error_rad": round(-float(calibration.mounting[row, 0]), 4),
            "length_error_fraction": round(1 / (1 + float(calibration.mounting[row, 1])) - 1, 4),
            "false_fraction": round(float(false[row] / max(hits[row], 1)), 3),
        }
        for number, row in sorted(rows.items())
    ]


def figures(graph: Graph, surfaces: Surfaces, first: int, whisks: int) -> dict[str, float]:
    """The size of the map and what was learned, over so many `whisks` from node `first` on."""
    calibration, own = graph.calibration, slice(graph.hit_starts[first], None)
    distances = locate_all(surfaces.table, surfaces.owners, graph.map_hits()[:, :2].copy())[:, 0]
    matched = (surfaces.owners != LOOSE) & (
        np.abs(distances) < _ON_SURFACE * calibration.contact_sigma
    )
    sigma = np.sqrt(graph.step_variances()[first:].sum(axis=0) / max(whisks, 1))
    bias, slipped = calibration.odometry.bias, slips(graph, first)
    mounting = np.sqrt(
        (calibration.mounting**2).sum(axis=0) / max(len(calibration.mounting) - 1, 1)
    )
    terms = graph.nodes["terms"][first:].sum(axis=0)
    learned, typical = calibration.odometry.variance(terms), OdometryModel().variance(terms)
    found = {
        "surfaces": len(surfaces),
        "square_walls": len(squared_walls(graph, surfaces)),
        "matched_hit_fraction": matched[own].sum() / max(matched[own].size, 1),
        "contact_sigma_m": calibration.contact_sigma,
        "odometry_sigma_x_m": sigma[0],
        "odometry_sigma_y_m": sigma[1],
        "odometry_sigma_yaw_rad": sigma[2],
        "odometry_gain_x": 1 + bias[0],
        "odometry_gain_y": 1 + bias[1],
        "odometry_gain_yaw": 1 + bias[2],
        "odometry_pull_rad_per_m": bias[3] + bias[7],
        "odometry_noise_ratio": learned[2] / typical[2],
        "floor_drift_fraction": float(np.hypot(*calibration.drift)),
        "clock_offset_s": calibration.lag.sum(),
        "mounting_angle_rms_rad": mounting[0],
        "mounting_length_rms_fraction": mounting[1],
        "slips": len(slipped),
        "slip_distance_m": sum(float(slip["distance_m"]) for slip in slipped),
    }
    return {name: float(value) for name, value in found.items()}
