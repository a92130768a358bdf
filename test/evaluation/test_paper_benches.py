import json

import pytest

from whisker_slam.evaluation.benches import crunchbot, shrewbot


def bench(cli, name, out):
    outcome = cli("bench", name, "--out", out, "--trials", 1, "--jobs", 1)
    assert outcome.code == 0 and "paper" in outcome.out
    assert "| paper |" in (out / "results.md").read_text()
    return json.loads((out / "results.json").read_text())


def test_crunchbot(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(crunchbot, "LARGE_DURATION", 30)
    figures = bench(cli, "crunchbot", tmp_path)
    for method in ("blob", "geometric", "template"):
        assert figures[f"map_error_{method}"] < figures["map_error_blank"]
    assert figures["map_error_all_free"] == pytest.approx(0.06, abs=0.01)
    assert figures["map_error_true"] == pytest.approx(0.23, abs=0.01)
    assert figures["radial_rms_m"] < 0.005 and figures["angle_rms_deg"] < 10


def test_shrewbot(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(shrewbot, "DURATION", 300)
    monkeypatch.setattr(shrewbot, "_PAPER_DRIFT", 0.25)  # what five minutes can drift
    main = {case: row for case, row in shrewbot._CASES.items() if row[0] == 1 or "paper" in case[1]}
    monkeypatch.setattr(shrewbot, "_CASES", main)
    figures = bench(cli, "shrewbot", tmp_path)
    assert figures["known_map_error_m"] < min(0.1, figures["odometry_error_mean_m"])
    assert figures["known_map_online_error_m"] < figures["odometry_error_mean_m"] / 2
    assert figures["slam_omega_median"] < 1 and figures["filter_memory_mb"] < 500


@pytest.mark.parametrize(
    ("name", "hint"), [("shrewbt", "did you mean 'shrewbot'"), ("x", "crunchbot")]
)
def test_an_unknown_bench_gets_a_hint(cli, tmp_path, name, hint):
    assert hint in cli("bench", name, "--out", tmp_path).err
