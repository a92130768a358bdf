import json

import numpy as np
import pytest
from scenes import settings_for

from whisker_slam.core.errors import WhiskerSlamError
from whisker_slam.evaluation.calibration.routines import Routines
from whisker_slam.io import resources
from whisker_slam.pipeline.calibration import load_model
from whisker_slam.pipeline.stages import build_extractor, load_robot


def calibrate(cli, kind, out, *arguments):
    outcome = cli("calibrate", kind, *arguments, "--out", out, "--json")
    assert outcome.code == 0, outcome.err
    assert out.with_name(f"{out.stem}_fit.png").read_bytes().startswith(b"\x89PNG")
    return json.loads(outcome.out)


@pytest.mark.parametrize(
    ("kind", "figure", "low", "high", "field"),
    [
        ("radial", "rms_mm", 0, 4, "line"),
        ("angle", "rms_deg", 0, 10, "templates"),
        ("texture", "accuracy", 0.85, 1, "edges"),
    ],
)
def test_the_shipped_models_are_what_the_commands_make(
    cli, tmp_path, kind, figure, low, high, field
):
    out = tmp_path / "model.npz"
    figures = calibrate(cli, kind, out, "--simulate", "--robot", "crunchbot", "--seed", 1000)
    assert low <= figures[figure] <= high
    made, shipped = load_model(out), load_model(resources.find("calibration", f"crunchbot_{kind}"))
    np.testing.assert_allclose(
        getattr(made, field), getattr(shipped, field), rtol=0.02, atol=0.5 * (kind == "angle")
    )


def test_free_air_takes_out_self_motion_and_is_tied_to_its_robot(cli, tmp_path):
    out = tmp_path / "air.npz"
    figures = calibrate(cli, "whiskers", out, "--simulate", "--robot", "shrewbot")
    assert figures["residual_rms"] < figures["raw_rms"] / 10
    settings = settings_for("crunchbot", sensing__calibration=[str(out), "crunchbot_angle"])
    with pytest.raises(WhiskerSlamError, match="for 18 whiskers"):
        build_extractor(settings, load_robot(settings))


@pytest.mark.parametrize("stride", [2, 10])
def test_recordings_may_have_any_rate_and_no_header(cli, tmp_path, stride):
    posts = Routines(settings_for("crunchbot")).posts(np.array([0.07, 0.1, 0.13]), 12)
    for k, post in enumerate(posts):
        rows = np.column_stack([post.samples.t, post.samples.deflection[:, 0]])[::stride]
        np.savetxt(tmp_path / f"at_{post.label:.0f}mm_take{k}.csv", rows, "%.4f", ",")
    options = ("--set", "sensing.min_threshold=25")
    figures = calibrate(cli, "radial", tmp_path / "out/model.npz", tmp_path, *options)
    assert figures["contacts"] == 36 and figures["rms_mm"] < 12


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("radial", "near.csv", "near.csv=NUMBER"),
        ("radial", "at_90.csv", "no contact"),
        ("whiskers", "air.csv", "dead"),
    ],
)
def test_unusable_recordings_say_why(cli, tmp_path, kind, name, message):
    (tmp_path / name).write_text("".join(f"{k / 500},100,200\n" for k in range(1500)))
    outcome = cli("calibrate", kind, tmp_path / name, "--out", tmp_path / "model.npz")
    assert outcome.code == 1 and message in outcome.err
    assert not (tmp_path / "model.npz").exists()


def test_real_contacts_are_counted_and_ranged(cli, data, tmp_path):
    folder = data / "whiskers/ratatouille/radial_distance_test"
    figures = calibrate(cli, "radial", tmp_path / "model.npz", folder)
    assert figures["contacts"] == pytest.approx(263, rel=0.05)
    assert figures["rms_mm"] < 7 < figures["line_rms_mm"]


def test_real_grits_are_told_apart(cli, data, tmp_path):
    folder = data / "whiskers/ratatouille/radial_sandpaper_test"
    assert calibrate(cli, "texture", tmp_path / "model.npz", folder)["accuracy"] >= 0.85
