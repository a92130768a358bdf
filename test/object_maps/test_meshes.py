import numpy as np
import pytest
import trimesh
from scenes import drive, joined, settings_for, simulator_for

from whisker_slam.core.errors import InputError
from whisker_slam.core.rigid import from_step
from whisker_slam.core.world import Solid, World, mesh_solid
from whisker_slam.io import meshes
from whisker_slam.io.meshes import read_mesh
from whisker_slam.io.sdf import read_world
from whisker_slam.pipeline.object_maps.storage import outer_surface
from whisker_slam.pipeline.worlds import load_world
from whisker_slam.sim.distance_field import distance_field
from whisker_slam.sim.gazebo.world import arena_sdf
from whisker_slam.sim.solids import distance, pack

SIZE = np.array([0.04, 0.03, 0.02])
BOX = trimesh.creation.box(SIZE)
OBJ, STL, TEXT_STL = (BOX.export(file_type=kind) for kind in ("obj", "stl", "stl_ascii"))


def saved(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def with_faces(faces):
    return trimesh.Trimesh(BOX.vertices, faces, process=False).export(file_type="stl")


QUADS = "".join(f"v {x} {y} {z}\n" for x, y, z in BOX.vertices) + (
    "mtllib gone.mtl\nvt 0 0\no a\nusemtl m\nf 1/1 2/1 4/1 3/1\nf 5 7 8 6 # the far end\n"
    "o b\nf -8 -4 -3 -7\nf 3 4 8 7\nf 1 3 7 5\nf 2 6 8 4\n"
)
SAME = {
    "a.obj": OBJ,
    "a.STL": STL,
    "text.stl": TEXT_STL,
    "solid_header.stl": b"solid made by a CAD program".ljust(80) + STL[80:],
    "windows.stl": TEXT_STL.upper().replace("\n", "\r\n").encode("utf-16"),
    "marked.obj": "\ufeff" + OBJ.replace(" ", "\t"),
    "quads.obj": QUADS,
    "inside_out.stl": with_faces(BOX.faces[:, ::-1]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_mesh_is_the_same_however_it_was_saved(tmp_path, name):
    mesh = read_mesh(saved(tmp_path, name, SAME[name]))
    assert mesh.volume == pytest.approx(SIZE.prod()) and len(mesh.triangles) == 12
    assert mesh.bounds[1] == pytest.approx(SIZE / 2)


BROKEN = {
    "empty.stl": (b"", "no triangles"),
    "cut.stl": (STL[:-70], "promises 12 triangles"),
    "cut_text.stl": (TEXT_STL[:500], "cut off"),
    "words.obj": ("not a mesh\n", "no triangles"),
    "index.obj": (OBJ + "\nf 1 2 99\n", "vertex which is not there"),
    "nan.obj": (OBJ.replace("0.02000000", "nan", 1), "not a finite number"),
    "commas.obj": (OBJ.replace(".", ","), "decimal points"),
    "open.stl": (with_faces(BOX.faces[2:]), "not closed"),
    "sheet.stl": (with_faces([BOX.faces[0], BOX.faces[0, ::-1]]), "no volume"),
    "mixed.stl": (with_faces([*BOX.faces[:3, ::-1], *BOX.faces[3:]]), "inward and outward"),
    "mm.stl": (BOX.copy().apply_scale(1000).export(file_type="stl"), "millimetres"),
    "other.dae": (b"<COLLADA/>", "not an STL or OBJ"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_mesh_is_refused_with_its_cause(tmp_path, name):
    content, cause = BROKEN[name]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_mesh(saved(tmp_path, name, content))


@pytest.mark.parametrize("limit", ["MAX_TRIANGLES", "MAX_BYTES"])
def test_a_mesh_may_not_be_too_large(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(meshes, limit, 11)
    with pytest.raises(InputError, match=r"limit (is|of) 11"):
        read_mesh(saved(tmp_path, "a.stl", STL))


def test_a_box_of_triangles_is_as_far_away_as_a_box(tmp_path):
    frame = from_step(np.array([0.3, -0.2, 0.5, 0.4, -0.9, 0.2]))
    mesh = read_mesh(saved(tmp_path, "a.stl", STL))
    solids = pack(World("", (mesh_solid(mesh, frame), Solid("box", frame, SIZE))), 0.001)
    points = frame[:3, 3] + np.random.default_rng(0).normal(0, 0.02, (500, 3))
    found, exact = (np.array([distance(solids, k, *point) for point in points]) for k in (0, 1))
    near = np.abs(exact) < 0.001
    assert near.sum() > 10 and np.abs(found - exact)[near].max() < 0.0003
    assert (np.abs(found - exact) < 0.001 + 0.1 * np.abs(exact)).all()


def test_overlapping_parts_with_a_small_hole_are_one_solid(tmp_path):
    ball = trimesh.creation.icosphere(2, 0.02)
    holed = trimesh.Trimesh(np.add(ball.vertices, (0.02, 0, 0)), ball.faces[1:])
    mesh = read_mesh(saved(tmp_path, "a.stl", (ball + holed).export(file_type="stl")))
    points = np.random.default_rng(0).uniform(-0.02, 0.04, (3000, 3))

    def gaps(points):
        return (
            np.linalg.norm(points[:, None] - [(0, 0, 0), (0.02, 0, 0)], axis=2).min(axis=1) - 0.02
        )

    sure = np.abs(gaps(points)) > 0.001
    assert ((distance_field(mesh).at(points) > 0) == (gaps(points) > 0))[sure].all()
    assert gaps(outer_surface(mesh)[0]).min() > -0.002


def world_with(folder, geometry):
    model = f"<link name='l'><collision name='c'><geometry>{geometry}</geometry></collision></link>"
    text = f"<sdf><world name='w'><model name='m'><pose>0.4 0 0.1 0 0 0.2</pose>{model}</model>"
    return saved(folder, "world.sdf", f"{text}</world></sdf>")


def test_a_planar_robot_feels_and_sees_a_mesh_in_an_sdf_world_as_it_does_a_box(tmp_path):
    saved(tmp_path, "a.stl", STL)
    felt, seen = [], []
    for shape in (
        "<mesh><uri>a.stl</uri><scale>1 4 5</scale></mesh>",
        "<box><size>.04 .12 .1</size></box>",
    ):
        world = read_world(world_with(tmp_path, shape))
        readings = drive(simulator_for("crunchbot", world), 2.0, (0.05, 0, 0))
        counts = joined(readings).deflection
        felt.append(np.abs(counts[-100:].mean(axis=0) - counts[:100].mean(axis=0)))
        simulator = simulator_for("whiskeye", world, sim__start=(-0.6, 0, 0))
        drive(simulator, 0.3)
        seen.append(simulator.look()[0].pixels.astype(int))
    assert felt[1].max() > 100 and felt[0] == pytest.approx(felt[1], rel=0.15, abs=30)
    assert np.abs(seen[0] - seen[1]).mean() < 0.3


def test_an_sdf_world_names_the_mesh_that_it_cannot_read(tmp_path):
    with pytest.raises(InputError, match=r"world.sdf: .*<mesh>: .*gone.stl: cannot be read"):
        read_world(world_with(tmp_path, "<mesh><uri>gone.stl</uri></mesh>"))


def test_a_mesh_given_as_the_world_reaches_gazebo_with_its_scale():
    world = load_world(settings_for("shrewbot", sim__world="steps", sim__mesh_scale=2))
    collision = arena_sdf(world).find(".//collision")
    assert collision.findtext(".//uri").endswith("steps.obj")
    assert list(map(float, collision.findtext(".//scale").split())) == [2, 2, 2]
    assert np.array(collision.findtext("pose").split(), float) == pytest.approx(0, abs=1e-9)
