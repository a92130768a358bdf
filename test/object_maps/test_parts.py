import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from whisker_slam.core.errors import InputError
from whisker_slam.core.poses import Trajectory
from whisker_slam.core.rigid import (
    FullTrajectory,
    from_step,
    invert,
    separation,
    to_frame,
    to_pose,
    to_step,
)
from whisker_slam.evaluation.object_maps.scores import TrueSurface, path_scores
from whisker_slam.io import resources
from whisker_slam.io.meshes import read_mesh
from whisker_slam.io.paths import read_full_path, read_path, write_tum
from whisker_slam.slam.object_map import pose_graph
from whisker_slam.slam.object_map.experience_graph import ExperienceGraph
from whisker_slam.slam.object_map.features import Feature
from whisker_slam.slam.object_map.pose_cells import MAX_ACTIVE, PoseCells
from whisker_slam.slam.object_map.settings import ObjectMapSettings

SETTINGS = ObjectMapSettings()


def step(*values):
    return from_step(np.array(values, float))


def test_rotations_agree_with_scipy_even_at_half_a_turn():
    turns = np.vstack([Rotation.random(50, 0).as_rotvec(), np.zeros(3), (np.pi - 1e-9) * np.eye(3)])
    steps = np.hstack([turns[::-1], turns])
    frames = from_step(steps)
    assert frames[:, :3, :3] == pytest.approx(Rotation.from_rotvec(turns).as_matrix())
    assert Rotation.from_quat(to_pose(frames)[:, 3:]).as_matrix() == pytest.approx(
        frames[:, :3, :3]
    )
    assert to_frame(to_pose(frames)) == pytest.approx(frames) and to_step(frames) == pytest.approx(
        steps
    )
    assert invert(frames) == pytest.approx(np.linalg.inv(frames))


def test_a_path_is_interpolated_the_short_way_round():
    path = FullTrajectory(
        np.arange(2.0), to_pose(np.array([step(0, 0, 0, 3, 0, 0), step(0, 0, 1, -3, 0, 0)]))
    )
    assert to_frame(path.at(0.5)) == pytest.approx(step(0, 0, 0.5, np.pi, 0, 0))


def test_full_paths_are_read_from_tum_quaternions_or_angles(tmp_path):
    turns = Rotation.random(20, 1)
    poses = np.hstack([np.linspace(0, 0.1, 60).reshape(20, 3), turns.as_quat()])
    path = FullTrajectory(1 + np.arange(20.0), poses)
    write_tum(tmp_path / "a.tum", path)
    rows = np.column_stack([path.t, poses[:, :3] * 1000, turns.as_euler("xyz", degrees=True)])
    header = "t;x [mm];y [mm];z [mm];roll [deg];pitch [deg];yaw [deg]"
    np.savetxt(tmp_path / "b.csv", rows, delimiter=";", header=header, comments="")
    for name in ("a.tum", "b.csv"):
        read = read_full_path(tmp_path / name)
        assert to_frame(read.poses) == pytest.approx(to_frame(poses), abs=1e-5)
    assert type(read_path(tmp_path / "a.tum")) is Trajectory
    np.savetxt(
        tmp_path / "c.csv", rows, delimiter=",", header="t,x,y,z,roll,pitch,yaw", comments=""
    )
    with pytest.raises(InputError, match="degrees"):
        read_full_path(tmp_path / "c.csv")


def test_a_links_slopes_match_finite_differences():
    frames = np.array([step(0.1, 0.2, -0.1, 1, -2, 0.5)] * 2)
    frames[1] = frames[1] @ step(0.03, -0.02, 0.01, 0.2, 0.1, -0.3)
    pair = np.array([0]), np.array([1])
    steps, slopes = pose_graph.linearise(frames, *pair)
    for k, change in enumerate(1e-6 * np.eye(12)):
        moved = frames.copy()
        pose_graph.move(moved, change.reshape(2, 6))
        found = (pose_graph.linearise(moved, *pair)[0] - steps) / 1e-6
        assert found == pytest.approx(slopes[..., k], abs=1e-4)


def test_pose_cells_integrate_through_gimbal_lock_and_need_several_matches_to_move():
    cells, motion, true = (
        PoseCells(SETTINGS, np.eye(4)),
        step(0.01, 0, 0.02, 0, np.pi / 20, 0),
        np.eye(4),
    )
    elsewhere, rng = step(0.3, 0, 0, 0, 0, 2), np.random.default_rng(0)
    for _ in range(15):
        cells.integrate(motion)
        cells.inject(from_step(rng.normal(0, 1, (20, 6))), 1.0)
        cells.settle()
        true = true @ motion
    assert cells.centre() == pytest.approx(true, abs=1e-3) and len(cells.frames) <= MAX_ACTIVE
    moved = []
    for _ in range(10):
        cells.inject(elsewhere[None], 1.0)
        cells.settle()
        moved.append(separation(cells.centre(), elsewhere)[0] < 0.01)
    assert not any(moved[:3]) and moved[-1]


@pytest.mark.parametrize("seed", range(2))
def test_features_close_a_loop_and_relaxing_spreads_its_error(seed):
    rng, lap = np.random.default_rng(seed), 40
    motion = (
        np.array([0, 0.03, 0, 0, 0, 0]) + np.append(np.zeros(3), [0.6, 0, 0.8]) * 2 * np.pi / lap
    )
    features = [Feature(rng.random(27), rng.random(24)) for _ in range(lap)]
    graph = ExperienceGraph(SETTINGS, np.eye(4), features[0])
    truth, reckoned = [np.eye(4)], [np.eye(4)]
    graph.step(np.eye(4), features[0])
    for k in range(1, 3 * lap):
        counted = from_step(motion * (1, 1, 1, 1.1, 1, 1.1) + rng.normal(0, 0.002, 6))
        truth.append(truth[-1] @ from_step(motion))
        reckoned.append(reckoned[-1] @ counted)
        if graph.step(counted, features[k % lap]):
            graph.relax()
    true, mapped, drifted = (
        FullTrajectory(np.arange(3.0 * lap), to_pose(np.array(frames)))
        for frames in (truth, graph.path(), reckoned)
    )
    errors = [path_scores(path, true)["error_median_m"] for path in (mapped, drifted)]
    assert graph.closures > lap and errors[0] < errors[1] / 3


def test_a_pose_is_forgiven_a_symmetry_and_nothing_else():
    head, spun = step(0.1, 0, 0.02, 0, 0, 3), step(0, 0, 0, 0, 0, 1) @ step(0, 0, 0, np.pi, 0, 0)
    can, brick = (
        TrueSurface(read_mesh(resources.find("object", n), 0.5)) for n in ("can", "brick")
    )
    assert (
        can.pose_error(spun @ head, head)[0] < 0.001 < 0.02 < brick.pose_error(spun @ head, head)[0]
    )
    off = step(0, 0, 0.005, 0, 0, 0) @ spun @ head
    assert can.pose_error(off, head)[0] == pytest.approx(0.005, abs=0.001)
