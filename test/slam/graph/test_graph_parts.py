"""Surfaces, association and the factors' derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from whisker_slam.core.poses import between, compose
from whisker_slam.slam.graph.backend import factors, self_calibration
from whisker_slam.slam.graph.backend.factors import Layout, Steps, Unknowns
from whisker_slam.slam.graph.frontend.association import associate
from whisker_slam.slam.graph.model.calibration import Calibration
from whisker_slam.slam.graph.model.geometry import composed, relative, twisted
from whisker_slam.slam.graph.model.graph import HIT, NODE, TOLD
from whisker_slam.slam.graph.model.keyframes import new_graph
from whisker_slam.slam.graph.model.surfaces import CURVATURE, arc_lengths, frame_at, locate_all
from whisker_slam.slam.graph.relocalisation.likelihood_field import LikelihoodField
from whisker_slam.slam.graph.relocalisation.monte_carlo import Observations, ParticleFilter, Route

POSES = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array)


def graph_touching(points, backs, seed=0):
    """One node for each hit, at the whisker's base, with 3 mm of noise on the hit."""
    rng = np.random.default_rng(seed)
    nodes, hits = np.zeros(len(points), NODE), np.zeros(len(points), HIT)
    nodes["start"][0], nodes["terms"] = TOLD, 0.1
    nodes["velocity"] = rng.normal(0, 0.1, nodes["velocity"].shape)
    hits["node"], hits["whisker"], hits["weight"] = np.arange(len(points)), 1, 1.0
    hits["point"], hits["back"] = rng.normal(-backs, 0.003), backs
    hits["normal"] = np.nan
    calibration = Calibration.guess(0.16, None).with_whiskers(2)
    graph = new_graph(nodes, hits, np.zeros((0, 5), np.float32), calibration)
    graph.poses[:, :2] = points + backs
    nodes["step"][1:] = between(graph.poses[:-1], graph.poses[1:])
    return graph


def wall(start, stop, count=150):
    """Points along a wall, and whiskers that touch it from its left."""
    ahead = np.subtract(stop, start) / np.hypot(*np.subtract(stop, start))
    return np.linspace(start, stop, count), np.tile(0.1 * ahead[::-1] * (-1, 1), (count, 1))


@given(POSES, POSES)
def test_the_compiled_pose_algebra_is_the_ordinary_one(a, b):
    assert between(composed(a, b), compose(a, b)) == pytest.approx(0, abs=1e-9)
    assert between(relative(a, b), between(a, b)) == pytest.approx(0, abs=1e-9)


@given(POSES, POSES, POSES)
def test_one_twist_moves_all_poses_rigidly(a, b, twist):
    moved = twisted(np.array([a, b]), np.array([twist, twist]))
    assert between(between(*moved), between(a, b)) == pytest.approx(0, abs=1e-7)


@given(st.floats(-3, 3), st.floats(-0.9, 0.9), st.floats(-0.1, 0.1), st.floats(-3, 3))
def test_locating_undoes_walking_along_a_surface(curvature, arc, distance, heading):
    surface = np.array([[0.3, -0.2, heading, curvature]])
    foot = frame_at(surface, np.array([arc]))
    normal = np.column_stack([np.cos(foot[:, 2]), np.sin(foot[:, 2])])
    point = foot[:, :2] + distance * normal
    found = locate_all(surface, np.zeros(1, np.int64), point)[0]
    assert found[:3] == pytest.approx([distance, *normal[0]], abs=1e-7)
    assert arc_lengths(surface, point) == pytest.approx(arc, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_corner_is_two_lines_and_a_thin_wall_has_two_faces(seed):
    parts = wall((0, 0), (2, 0)), wall((2, 0), (2, 1.5)), wall((1.5, -0.02), (0.5, -0.02))
    surfaces = associate(graph_touching(*map(np.vstack, zip(*parts, strict=True)), seed))
    owners = surfaces.owners.reshape(3, -1)
    commonest = np.median(owners, axis=1).astype(int)
    assert len(set(commonest)) == 3 and np.mean(owners == commonest[:, None]) > 0.95
    assert not surfaces.table[commonest, CURVATURE].any()


@pytest.mark.parametrize("curvature", [-2.5, 0.7])
def test_a_curved_wall_is_one_arc(curvature):
    frames = frame_at(np.array([0.0, 0.0, 1.0, curvature]), np.linspace(-0.35, 0.35, 200))
    backs = 0.1 * np.column_stack([np.cos(frames[:, 2]), np.sin(frames[:, 2])])
    surfaces = associate(graph_touching(frames[:, :2], backs))
    assert surfaces.table[:, CURVATURE] == pytest.approx([curvature], abs=0.05)


def test_nodes_kept_apart_share_no_surface():
    surfaces = associate(graph_touching(*wall((0, 0), (1, 0))), slice(75, 150))
    assert not set(surfaces.owners[:75]) & set(surfaces.owners[75:])


def test_the_factors_slopes_match_differences():
    graph, rng = graph_touching(*wall((0.3, 0.1), (1, 0.6), 30)), np.random.default_rng(1)
    surfaces = associate(graph)
    layout = Layout.of(graph, surfaces, Unknowns.CALIBRATION)

    def rows(of):
        return Steps(of).rows(layout), factors.contact_rows(of, surfaces, layout, 1e6)[0]

    change = 1e-7 * rng.normal(size=layout.calibration.max() + 1)
    change[layout.surfaces] = 0.0
    moved = replace(graph, poses=twisted(graph.poses, change[layout.poses]))
    moved.calibration = self_calibration.stepped(graph.calibration, change[layout.calibration])
    for before, after in zip(rows(graph), rows(moved), strict=True):
        predicted = (before.slopes * np.append(change, 0)[before.columns]).sum(axis=1)
        assert after.residuals - before.residuals == pytest.approx(predicted, rel=1e-3, abs=1e-9)


def test_particles_that_carry_a_bias_spread_as_far_as_biased_odometry_would():
    count, rng = 200, np.random.default_rng(0)
    graph = new_graph(
        np.zeros(count, NODE),
        np.zeros(0, HIT),
        np.zeros((0, 5), np.float32),
        Calibration.guess(0.16, None),
    )
    nodes, field = np.arange(count), LikelihoodField.of(graph, associate(graph), graph.touching)
    motions, sigma = np.tile([0.05, 0, 0.03], (count, 1)), np.full((count, 3), 0.003)
    spreads = []
    for bias_sigma in [(0.0, 0.0), (0.02, 0.0), (0.0, 0.04)]:
        particles = ParticleFilter(np.zeros((2000, 3)), 0.16, rng)
        particles.run(
            field, Observations.of(graph, nodes), Route(nodes, motions, sigma, bias_sigma)
        )
        spreads.append(np.sqrt(particles.moments()[1][2, 2]))
    margin = spreads[0] / (0.003 * np.sqrt(count))  # that the filter puts on all noise
    biased = np.sqrt(np.square(spreads[1:]) - spreads[0] ** 2) / margin
    assert biased == pytest.approx([10 * 0.02, 6 * 0.04], rel=0.1)  # 10 m and 6 rad


def test_a_graph_is_laid_back_on_the_map_that_it_extends():
    points = np.column_stack([np.linspace(0, 2, 30), np.linspace(0, 1, 30) ** 2])
    whole = graph_touching(points, np.tile([0.0, 0.1], (30, 1)))
    moved = whole.copy()
    moved.poses = compose(np.array([0.3, -0.2, 0.25]), whole.poses)
    moved.calibration = replace(moved.calibration, axis=0.25)
    moved.align_with(whole.select(np.arange(12)))
    assert moved.poses == pytest.approx(whole.poses, abs=1e-9)
    assert moved.calibration.axis == pytest.approx(0, abs=1e-9)
