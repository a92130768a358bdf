"""Tracking a sliding contact: on a made-up whisker, in the simulator, and on real recordings."""

import json

import numpy as np
import pytest
from scenes import drive, joined, simulator_for, wall_at

from whisker_slam.evaluation.benches import whiskers as bench
from whisker_slam.evaluation.calibration.slide_fit import Sweep, fit_sweeps, track
from whisker_slam.pipeline.calibration import load_model


def sweep(rng, x, slant=0.0, count=60):
    """A curved whisker, y = 4 x², with three channels that are no bending axes."""
    y = 4 * x * x + np.linspace(0.001, 0.02, count)
    x = x + slant * (y - y[0])
    moment = (y - 4 * x * x) / x**2
    signal = 100 * np.column_stack([moment, np.sqrt(np.abs(moment)), -0.3 * moment])
    return Sweep(np.column_stack([x, y, 0 * y]), signal + rng.normal(0, 0.5, signal.shape))


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    return fit_sweeps(
        [sweep(rng, x, count=25) for x in rng.permutation(np.linspace(0.03, 0.07, 25))]
    )


def test_the_models_slopes_are_its_derivatives(model):
    places = np.random.default_rng(0).normal(0, 0.5, (5, 2))
    values, slopes = model.predict(places)
    for k, step in enumerate(1e-6 * np.eye(2)):
        assert (model.predict(places + step)[0] - values) / 1e-6 == pytest.approx(
            slopes[..., k], abs=1e-3
        )


@pytest.mark.parametrize("seed", range(5))
def test_motion_tells_apart_places_that_read_alike(model, seed):
    rng = np.random.default_rng(seed + 1)
    test = sweep(rng, rng.uniform(0.04, 0.06), rng.uniform(-0.2, 0.1))
    points, sigmas = track(model, test)
    errors = np.linalg.norm(points - test.points, axis=1)
    assert sigmas[0] > 0.005 and np.median(errors[15:]) < 0.001
    assert (errors < 3 * sigmas + 0.0003).all()


def test_a_stages_recording_is_calibrated_from_the_command_line(cli, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for x in np.linspace(0.03, 0.07, 20):
        one = sweep(rng, x, count=30)
        rows += [
            [*(1000 * one.points[0] - (0, 1, 0)), 0, 0, 0],
            *np.hstack([1000 * one.points, one.signal]),
        ]
    rows = np.array(rows) + np.array([70, 0, 0, 500, -200, 9000])
    np.savetxt(tmp_path / "stage.csv", rows, "%.3f", ",", header="X,Y,Z,a,b,c", comments="")
    flags = ("contact.x=X [mm] - 70", "contact.y=Y [mm]", "whiskers.w=a,b,c")
    options = [word for flag in flags for word in ("--columns", flag)]
    outcome = cli(
        "calibrate", "slide", tmp_path / "stage.csv", *options, "--out", tmp_path, "--json"
    )
    assert json.loads(outcome.out)["median_mm"] < 1, outcome.err
    assert load_model(tmp_path / "slide.npz").origin[0] == pytest.approx(0.05, abs=0.002)


def test_friction_changes_the_moment_with_the_way_that_the_shaft_slides():
    """Pushed onto a slanted wall, the tip slides one way; drawn back, it slides the other."""

    def moments(friction):
        quiet = {f"sim__sensor__{name}": 0 for name in ("noise", "drift", "shake")}
        simulator = simulator_for(
            "crunchbot",
            wall_at(0.3),
            sim__sensor__friction=friction,
            sim__start=[0, 0, -0.9],
            **quiet,
        )
        readings = drive(simulator, 0.2) + drive(simulator, 4, (0.03, 0, 0))
        signal = joined(readings + drive(simulator, 4, (-0.03, 0, 0))).deflection
        size = np.linalg.norm(signal - signal[0], axis=-1).max(axis=1)
        return size[7000:7800].mean(), size[9000:9800].mean()  # at the same depth

    (pushed, drawn), (rough_pushed, rough_drawn) = moments(0), moments(0.6)
    assert pushed > 100 and drawn == pytest.approx(pushed, rel=0.02)
    assert rough_pushed < 0.99 * pushed and rough_drawn > 1.01 * drawn


@pytest.mark.parametrize("seed", [50, 51])
def test_a_dragged_whisker_traces_contours_despite_mounting_errors(seed):
    errors = bench.contour_trial(seed)
    tracked = errors["cylinder"] + errors["box"]
    assert len(tracked) > 30 and np.median(tracked) < 0.004
    assert np.median(errors["cylinder at tip"] + errors["box at tip"]) > 0.015


def test_real_pins_are_located(data):
    days = [bench.pin_errors(data / "whiskers/pin-sweeps", day) for day in ("may_04", "may_22")]
    assert [len(day["sweeps"]) for day in days] == [5, 5]
    assert np.median(days[0]["errors"] + days[1]["errors"]) < 0.001


def test_a_real_drones_bouts_are_found_in_its_barometers(data):
    flight = bench.drone_flight(data / "drone/as-logged/flight-3.csv")
    assert flight["begun"] == flight["flagged"] == 8 and flight["extra"] <= 1
    assert flight["our_s"] < 2 * flight["their_s"]
