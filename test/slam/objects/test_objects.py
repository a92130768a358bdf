import json
import math
from functools import cache

import numpy as np
import pytest
from scenes import robot_named, settings_for

from whisker_slam.evaluation.objects import exact
from whisker_slam.evaluation.objects.layouts import Layout, ShapeletSensor, random_layout
from whisker_slam.evaluation.objects.scores import merged, pooled, tally
from whisker_slam.evaluation.objects.searches import search, two_legs
from whisker_slam.evaluation.objects.signals import score_recording
from whisker_slam.evaluation.recording import record
from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper
from whisker_slam.slam.objects.findings import Table
from whisker_slam.slam.objects.model import LOG_PRIOR, kinds_of
from whisker_slam.slam.objects.settings import ObjectSettings, TableKind

KINDS = ObjectSettings().tables


def toured(layout, *presets, whisks=slice(None), **given):
    settings = load_settings(
        "crunchbot", presets, {"method": "objects", "objects.poses": "odometry"} | given
    )
    mapper = Mapper(settings)
    for whisk in list(ShapeletSensor(robot_named("crunchbot"), layout, "realistic", 0).tour())[
        whisks
    ]:
        mapper.step(whisk)
    mapper.estimator.finish()
    return mapper


@cache
def six_tables():
    layout = random_layout(0, KINDS[:1])
    return layout, toured(layout)


def test_a_table_is_found_within_a_tenth_of_its_side_and_ten_degrees_up_to_symmetry():
    def found(kind, *pose):
        return tally([Table(kind, np.array(pose))], [Table(kind, np.zeros(3))]).found

    table, desk = KINDS[:2]
    assert found(table, 0.049, 0, math.radians(99)) and found(desk, 0, 0, math.pi)
    assert not (
        found(table, 0.051, 0, 0) or found(table, 0, 0, 0.18) or found(desk, 0, 0, math.pi / 2)
    )
    twice = tally([Table(table, np.zeros(3))] * 2, [Table(table, np.zeros(3))])
    assert (twice.precision, twice.lenient_precision, twice.recall) == (0.5, 1, 1)


def test_the_sampler_agrees_with_exact_enumeration():
    true, sampled = exact.enumerated(), exact.sampled(0)
    assert sum(p > 0.03 for p in true.values()) >= 3
    assert sum(abs(true.get(k, 0) - sampled.get(k, 0)) for k in true | sampled) / 2 < 0.05


def test_six_tables_and_four_walls_are_mapped_once_each():
    layout, mapper = six_tables()
    found = mapper.estimator.board.findings()
    score = tally(found.tables, layout.tables)
    assert score.found >= 5 and score.precision == 1
    assert len(found.walls) == 4
    assert np.abs(found.walls).max(axis=2) == pytest.approx(layout.side / 2, abs=0.04)


def test_the_kinds_that_were_found_become_likelier_and_no_kind_impossible():
    settings = settings_for("crunchbot").objects
    before, after = (
        np.exp(kinds_of(settings, counts)[:3, LOG_PRIOR]) for counts in (None, np.array([5, 1, 0]))
    )
    assert after.sum() == pytest.approx(before.sum()) and np.ptp(before) == 0
    assert after[0] > before[0] > after[1] > after[2] > 0


def test_bare_walls_are_tables_only_to_the_papers_rules():
    assert not toured(Layout([])).estimator.board.tables()
    assert toured(Layout([]), "blackboard", whisks=slice(60)).estimator.board.tables()


def test_texture_tells_apart_tables_of_one_size():
    kinds = [TableKind(name=name, width=0.5, depth=0.5, texture=k) for k, name in enumerate("ab")]
    layout = random_layout(1, kinds)
    assert {table.kind.name for table in layout.tables} == {"a", "b"}
    mapper = toured(layout, **{"objects.tables": [kind.model_dump() for kind in kinds]})
    score = tally(mapper.estimator.board.tables(), layout.tables)
    assert score.found >= 5 and score.precision == 1


def test_a_saved_map_loads_with_the_same_objects(tmp_path):
    _, mapper = six_tables()
    mapper.save(tmp_path)
    written = json.loads((tmp_path / "objects.json").read_text())
    loaded = Mapper(mapper.settings, tmp_path, mapping=False).estimator.documents()["objects.json"]
    assert loaded["tables"] == written["tables"] and len(written["tables"]) >= 5


def test_in_figure_7_it_goes_to_a_leg_that_settles_the_question():
    def settled(policy):
        runs = (
            two_legs(settings_for("crunchbot", seed=s), robot_named("crunchbot"), policy, 1.0)
            for s in range(6)
        )
        return pooled(run.tally for run in runs).found

    assert settled("entropy") >= 5 and settled("random") <= 3


def test_exploring_finds_the_tables_sooner_than_a_random_walk():
    def distance(policy):
        settings, robot = settings_for("crunchbot"), robot_named("crunchbot")
        layouts = (random_layout(seed, KINDS[:1]) for seed in range(3))
        return sum(search(settings, robot, each, policy, 30.0).distances.mean() for each in layouts)

    assert distance("entropy") < 0.8 * distance("random")


def test_it_finds_a_table_from_raw_signals_and_slam_poses():
    layout = Layout([Table(KINDS[0], np.array([0.0, 0.0, 0.3]))], side=2.0)
    settings = load_settings("crunchbot", ["tables_drift"], {"sim.duration": 200})
    score, _, _ = score_recording(settings, record(settings, layout.world()), layout)
    assert (score.found, score.reported) == (1, 1)


def test_repeated_guesses_merge_into_one_table_and_the_commonest_comes_first():
    poses = [
        (1, 0, 0),
        (0, 0.02, 0.05),
        (0, -0.02, math.pi / 2 - 0.05),
        (0, 0, math.pi),
        (0, 0, 0.7),
    ]
    tables = merged([Table(KINDS[0], np.array(pose, float)) for pose in poses])
    assert len(tables) == 3 and tally(tables[:1], [Table(KINDS[0], np.zeros(3))]).found == 1
    assert tables[0].pose[:2] == pytest.approx((0, 0))
