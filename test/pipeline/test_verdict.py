"""Verdicts on logs generated at the contact level, sound and spoiled."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scenes import write_small_log
from slam.graph import touch_logs
from slam.graph.test_graph_estimator import WALLS

from whisker_slam.core.poses import Trajectory
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import START_COVARIANCE, Mapper
from whisker_slam.pipeline.verdict import judge
from whisker_slam.pipeline.verdict.rules import _findings
from whisker_slam.pipeline.verdict.signs import Signs


def mapped(whisks, mapper=None):
    mapper = mapper or Mapper(load_settings())
    for whisk in whisks:
        mapper.step(whisk)
    mapper.estimator.finish()
    return mapper


@pytest.mark.parametrize("seed", [40, 41])
def test_a_sound_log_is_good(seed):
    verdict = judge(mapped(touch_logs.wander(WALLS, 500, seed).whisks))
    assert verdict.grade == "good" and len(verdict.reasons) == 1


SPOILERS = {
    "wrong sign": lambda t, poses: poses * (1, 1, -1),
    "swapped": lambda t, poses: poses[:, [1, 0, 2]],
    "3.9 s late": lambda t, poses: Trajectory(t + 3.9, poses).at(t),
    "different runs": lambda t, poses: np.array(
        [whisk.odometry for whisk in touch_logs.wander(WALLS, len(t), 99).whisks]
    ),
}


@pytest.mark.parametrize(("seed", "cause"), list(enumerate(SPOILERS, 42)))
def test_spoiled_odometry_is_bad_and_its_cause_comes_first(seed, cause):
    whisks = touch_logs.wander(WALLS, 250, seed).whisks
    poses = SPOILERS[cause](np.array([w.t for w in whisks]), np.array([w.odometry for w in whisks]))
    verdict = judge(mapped(replace(w, odometry=p) for w, p in zip(whisks, poses, strict=True)))
    assert verdict.grade == "bad" and cause in verdict.reasons[0]


def test_a_whisker_that_reports_contacts_in_the_air_is_named():
    whisks, rng = touch_logs.wander(WALLS, 600, 46).whisks, np.random.default_rng(0)
    for whisk in whisks:
        whisk.contacts["hit"][14] |= rng.random() < 0.4
    named = [reason for reason in judge(mapped(whisks)).reasons if reason.startswith("Whisker")]
    assert len(named) == 1 and named[0].startswith("Whisker 14 often")


def test_the_wrong_map_is_suspected_and_the_right_one_is_not(tmp_path):
    mapped(touch_logs.wander(WALLS, 500, 47).whisks).save(tmp_path)
    verdicts = []
    for walls in (WALLS, touch_logs.arena("ell", 1)):
        mapper = Mapper(load_settings(), tmp_path, mapping=False)
        mapper.place(np.zeros(3), np.zeros(3), START_COVARIANCE)
        verdicts.append(judge(mapped(touch_logs.wander(walls, 250, 48).whisks, mapper)))
    assert verdicts[0].grade == "good"
    assert verdicts[1].grade != "good" and "wrong map" in " ".join(verdicts[1].reasons)


def test_too_little_touch_is_doubtful_and_strict_then_fails(cli, tmp_path):
    write_small_log(tmp_path / "log")
    command = "map", tmp_path / "log", "--out", tmp_path / "run"
    assert cli(*command).code == 0
    outcome = cli(*command, "--strict")
    assert outcome.code == 3 and outcome.out.startswith("Verdict: doubtful")
    figures = json.loads((tmp_path / "run/metrics.json").read_text())
    assert next(iter(figures)) == "verdict" and "too" in figures["verdict_reasons"][0]


def test_weak_signs_add_up_and_the_strongest_is_named_first():
    sound = Signs(200, in_free_space=0, confirmed=0.6, corrections=0.05, lost=0, ends_lost=False)
    swept, firm = replace(sound, in_free_space=0.05), {"expected_error_m": 0.02}
    apart = firm | {"ambiguity_m": 0.09}
    assert _findings(swept, firm, False) == _findings(sound, apart, False) == []
    (_, first), (_, second) = _findings(swept, apart, False)
    assert "swept free" in first and "90 mm" in second
    assert _findings(swept, {}, False)  # with no error to expect, the same sign is enough
