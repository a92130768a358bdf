"""The beam search over submaps, on its own: no other loop closure is run."""

from dataclasses import replace

import numpy as np
import pytest
from slam.graph import touch_logs

from whisker_slam.evaluation.metrics import errors
from whisker_slam.slam.common import dense
from whisker_slam.slam.graph.backend.hypotheses import submaps
from whisker_slam.slam.graph.backend.hypotheses.tracker import HypothesisTracker
from whisker_slam.slam.graph.backend.loop_closure import settle
from whisker_slam.slam.graph.frontend.preprocessing import Preprocessor, Start
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.keyframes import Keyframes, empty_graph, extended
from whisker_slam.slam.graph.settings import GraphSettings

ELL = touch_logs.outline([(-1, -0.8), (1.4, -0.7), (1.3, 0.3), (0.4, 0.4), (0.2, 1.3), (-0.9, 1.1)])


def reckoned(whisks):
    """The graph of some whisks, placed by odometry, and the whisk that began each node."""
    empty = empty_graph(Calibration.guess(0.16, None))
    front = Preprocessor(GraphSettings(), 0, Keyframes(empty))
    for index, whisk in enumerate(whisks):
        front.take(whisk, None if index else Start.exactly(whisk.odometry))
    view = front.keyframes.view(len(front.keyframes), front.guess.with_whiskers(19))
    return extended(empty, view), np.unique(front.whisks.rows["node"], return_index=True)[1]


@pytest.mark.parametrize("seed", [40, 41, 42])
def test_it_closes_a_drifted_maps_loops_and_leaves_a_true_one(seed):
    log = touch_logs.wander(ELL, 500, seed, biased=True)
    drifted, firsts = reckoned(log.whisks)
    true = replace(drifted.copy(), poses=log.truth[firsts])
    closed = HypothesisTracker(0.16).propose(drifted)
    before, after = (np.median(errors(graph.poses, true.poses)) for graph in (drifted, closed))
    assert after < 0.05 < before / 3
    settle(true, 2)
    assert HypothesisTracker(0.16).propose(true) is None


def test_the_search_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr(submaps, "MOST_SUBMAPS", 4)
    graph, _ = reckoned(touch_logs.wander(ELL, 200, 40).whisks)
    tracker = HypothesisTracker(0.16)
    tracker.propose(graph.select(np.arange(60)))
    assert not tracker.full
    tracker.propose(graph)
    assert tracker.full and tracker.propose(graph) is None


def test_a_wild_step_and_a_wild_hit_leave_the_submaps_finite():
    whisks = touch_logs.wander(ELL, 120, 40).whisks
    whisks[50].contacts["hit"][0], whisks[50].contacts["end_x"][0] = 1, 9.0
    whisks[70:] = [replace(w, odometry=w.odometry + np.array([500.0, 0, 0])) for w in whisks[70:]]
    graph, model = reckoned(whisks)[0], submaps.Submaps(0.16)
    while model.extend(graph):
        pass
    assert len(model) > 3 and all(np.isfinite(table).all() for table in model.model)
    assert all(np.isfinite(rival.poses).all() for rival in HypothesisTracker(0.16).rivals(graph))


@pytest.mark.parametrize("size", [1, 6, 37])
def test_the_dense_solver_agrees_with_numpy(size):
    rng = np.random.default_rng(size)
    rows = rng.normal(size=(2 * size, size)) * (rng.random((2 * size, size)) < 0.1)
    matrix, vector = rows.T @ rows + np.eye(size), rng.normal(size=size)
    factor = matrix.copy()
    dense.factorise(factor)
    root = dense.covariance_root(factor)
    assert factor == pytest.approx(np.linalg.cholesky(matrix).T)
    assert dense.solve(factor, vector) == pytest.approx(np.linalg.solve(matrix, vector))
    assert root @ root.T == pytest.approx(np.linalg.inv(matrix))
