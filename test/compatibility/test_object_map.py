"""An object map's state, and logs with full poses, at version 1. Later releases must open them."""

import json
from pathlib import Path

import numpy as np
import pytest

from whisker_slam.core.records import vectors
from whisker_slam.io.logs import open_log
from whisker_slam.pipeline.object_maps.storage import load_map

SAVED = Path(__file__).with_name("object_map")


def test_the_state_holds_its_surface_and_its_graph():
    model = load_map(SAVED / "steps")
    sizes = len(model.points), len(model.experiences), len(model.links), len(model.pfh)
    assert sizes == (506, 28, 27, 19)
    assert np.linalg.norm(model.normals, axis=1) == pytest.approx(1)


@pytest.mark.parametrize("refine", ["true", "false"])
def test_the_state_knows_the_log_that_it_was_made_from(cli, refine):
    given = ("--library", SAVED, "--json", "--set", f"object_map.refine={refine}")
    assert json.loads(cli("recognize", SAVED / "log", *given).out)["object"] == "steps"


def test_the_bag_and_the_csv_files_hold_the_same_full_poses_and_contacts():
    bag, table = open_log(SAVED / "contacts.mcap"), open_log(SAVED / "log")
    bag.full_poses = table.full_poses = True
    whisks = [whisk for whisk in bag.whisks() if len(whisk.contacts)]
    assert len(whisks) == 8 and whisks[-1].contacts["hit"].sum() > 10
    for a, b in zip(whisks, table.whisks(), strict=False):
        assert a.odometry == pytest.approx(b.odometry, abs=1e-5)
        assert bag.odometry().at(a.t) == pytest.approx(b.odometry, abs=1e-5)
        for name in ("base", "end", "push"):
            expected = pytest.approx(vectors(b.contacts, name), abs=1e-5, nan_ok=True)
            assert vectors(a.contacts, name) == expected
