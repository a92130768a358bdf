"""An object map whose state holds landmarks. Later releases must open it."""

import json
from pathlib import Path

import numpy as np
import pytest

from whisker_slam.pipeline.config import load_settings
from whisker_slam.pipeline.mapper import Mapper

RUN = Path(__file__).with_name("run_with_landmarks")


@pytest.mark.parametrize("poses", ["slam", "graph"])
def test_its_state_holds_its_tables_and_landmarks(poses):
    settings = load_settings("crunchbot", ["tables_drift"], {"objects.poses": poses})
    slam, saved = Mapper(settings, RUN, True).estimator, np.load(RUN / "state.npz")
    assert slam.documents()["objects.json"] == json.loads((RUN / "objects.json").read_text())
    assert len(slam.findings().tables) == 5
    kept, stored = (np.delete(s["landmarks"], 4, axis=1) for s in (slam.state(), saved))
    assert kept == pytest.approx(stored)  # but for the direction, which a leg does not have
