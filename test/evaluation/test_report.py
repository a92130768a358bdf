"""The report, as a reader meets it in headless Chromium, and for a run that was only saved."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import write_small_log

from whisker_slam import Mapper, OccupancyGrid, Trajectory, load_settings, map_log, open_log
from whisker_slam.evaluation.report import figure_rows, report_saved_run, write_run
from whisker_slam.evaluation.report.page import render_page
from whisker_slam.evaluation.report.pictures import shown_cells
from whisker_slam.evaluation.report.replay import events_of
from whisker_slam.evaluation.report.run import Event, Run
from whisker_slam.pipeline.history import History
from whisker_slam.pipeline.live.saves import save
from whisker_slam.pipeline.verdict import judge

MARKUP = '</script><img src=x onerror="document.title=1">'
EVENTS = [
    {"kind": "loop_closure", "t": 10.0, "until": 10.0},
    {"kind": "slip", "t": 20.0, "until": 21.25},
    {"kind": "lost", "t": 30.0, "until": 40.0},
]
VERDICT = {"verdict": "doubtful", "verdict_reasons": ["It was lost.", MARKUP]}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return open_log(write_small_log(tmp_path_factory.mktemp("log")))


@pytest.fixture(scope="module")
def mapper(log):
    """Its estimator is made to say what a troubled run would."""
    mapper = Mapper(load_settings(overrides={"method": "blob"}))
    map_log(log, mapper)
    mapper.estimator.documents = lambda: {"events.json": EVENTS}
    mapper.estimator.summary = lambda: VERDICT | {"gain": np.float32(2), "unknown": np.nan}
    return mapper


@pytest.fixture(scope="module")
def run(tmp_path_factory, mapper, log):
    folder = tmp_path_factory.mktemp("run")
    write_run(folder, mapper, log, [MARKUP])
    return folder


@pytest.fixture
def saved(tmp_path, mapper):
    """What the live node leaves."""
    mapper.save(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program or program.startswith("/snap/"):  # A snap may not read temporary folders.
        pytest.skip("Chromium is not installed, or only as a snap")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if the page raises an error or asks for anything else."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 900}, offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda r: r.url.endswith("report.html") or faults.append(r.url))

    def go(folder):
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("#status:not(:empty)")
        return page

    yield go
    page.close()
    assert not faults


def pixels_of(page, name):
    """The (n, 2) pixels of the map's canvas that are near a layer's colour."""
    found = page.evaluate(
        """(name) => {
          const hex = getComputedStyle(document.documentElement).getPropertyValue("--" + name);
          const rgb = [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16));
          const map = document.getElementById("map");
          const data = map.getContext("2d").getImageData(0, 0, map.width, map.height).data;
          const found = [];
          for (let k = 0; k < data.length / 4; k++) {
            if (data[4 * k + 3] > 50 && rgb.every((v, c) => Math.abs(data[4 * k + c] - v) < 12)) {
              found.push(k % map.width, Math.floor(k / map.width));
            }
          }
          return found.join(" ");
        }""",
        name,
    )
    return np.array(found.split(), float).reshape(-1, 2)


def show_only(page, *names):
    page.evaluate(
        """(names) => document.querySelectorAll("[data-layer]").forEach((box) => {
          if (box.checked !== names.includes(box.dataset.layer)) box.click();
        })""",
        names,
    )


def pointed_at(page, pixel):
    """What the page says is under a pixel of the map, m."""
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + pixel[0], box["y"] + pixel[1])
    return [float(word) for word in page.inner_text("#cursor").split()[1::3]]


def test_the_verdict_comes_first_and_details_are_folded(visit, run):
    page = visit(run)
    assert page.inner_text("#verdict").startswith("Doubtful")
    verdict, view = (page.locator(part).bounding_box() for part in ("#verdict", "#map"))
    assert verdict["y"] < view["y"] and view["width"] > 1000 and view["height"] > 500
    assert not page.is_visible("table")
    page.click("summary:text-is('Figures')")
    assert "E: median error" in page.inner_text("table")


def test_text_stays_text(visit, run):
    page = visit(run)
    assert MARKUP in page.inner_text("#verdict") and MARKUP in page.inner_text(".warnings")
    assert page.locator("img[src=x]").count() == 0


def test_each_layer_can_be_switched_on_and_off(visit, run):
    page = visit(run)
    names = ["map", "contacts", "final", "online", "odometry", "truth", "robot"]
    for name in names + [event["kind"] for event in EVENTS]:
        show_only(page)
        without = len(pixels_of(page, name))  # The scale bar has the map's colour.
        page.check(f"#layer-{name}")
        assert len(pixels_of(page, name)) > without + 20, name


def test_things_are_drawn_where_they_are_and_stay_there_when_the_view_moves(visit, run):
    page = visit(run)
    show_only(page, "map", "slip")
    slip = pixels_of(page, "slip").mean(axis=0)
    assert pointed_at(page, slip)[0] == pytest.approx(0.8, abs=0.04)  # 20 s at 0.04 m/s
    wall = np.median(pixels_of(page, "map"), axis=0)
    assert pointed_at(page, wall)[1] == pytest.approx(0.2, abs=0.05)
    pointed_at(page, slip)
    page.mouse.down()
    pointed_at(page, slip + np.array([100, 50]))
    page.mouse.up()
    moved = pixels_of(page, "slip").mean(axis=0)
    assert moved - slip == pytest.approx([100, 50], abs=2)
    page.mouse.wheel(0, -500 * np.log(2))
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done, 200)))")
    assert pixels_of(page, "slip").mean(axis=0) == pytest.approx(moved, abs=4)
    zoomed = np.median(pixels_of(page, "map"), axis=0)[1] - moved[1]
    assert zoomed == pytest.approx(2 * (wall - slip)[1], rel=0.15)
    page.click("#fit")
    assert pixels_of(page, "slip").mean(axis=0) == pytest.approx(slip, abs=1)


def test_the_slider_replays_the_run(visit, run):
    page = visit(run)
    show_only(page, "contacts", "robot")
    page.fill("#time", "10")
    assert page.inner_text("#status").startswith("0:12 of 0:48")
    touched = pixels_of(page, "contacts")
    assert pointed_at(page, touched.max(axis=0))[0] == pytest.approx(0.55, abs=0.04)
    assert len(pixels_of(page, "online")) > 10  # the ellipse
    page.click("summary:text-is('Events')")
    page.click("#events button:has-text('Lost')")
    assert page.inner_text("#status").startswith("0:30") and "lost" in page.inner_text("#status")
    page.click("#play")
    page.wait_for_selector("#status:has-text('0:48 of')")
    assert len(pixels_of(page, "contacts")) > len(touched)


def test_metrics_carry_text_and_leave_out_what_is_not_a_number(run):
    figures = json.loads((run / "metrics.json").read_text())
    assert (VERDICT | {"gain": 2}).items() <= figures.items() and "unknown" not in figures
    assert figure_rows({"verdict": "good", "verdict_reasons": []}) == [("Verdict", "good")]


def test_the_picture_is_mostly_map_with_no_path_over_it(run):
    pixels = np.asarray(Image.open(run / "map.png").convert("RGB")).astype(int)
    panel = pixels[:, : pixels.shape[1] * 6 // 10]
    assert (panel == (0x11, 0x15, 0x1C)).all(axis=-1).sum() > 2000
    assert (panel[..., 2] - panel[..., 0] > 60).sum() < 100  # blue: only the start's dot


def test_a_saved_run_gets_the_same_report_without_being_mapped_again(cli, saved, run, log):
    before = {file.name: file.read_bytes() for file in saved.iterdir()}
    assert cli("report", saved, "--truth", log.path).code == 0
    assert all((saved / name).read_bytes() == content for name, content in before.items())
    made, meant = (json.loads((folder / "metrics.json").read_text()) for folder in (saved, run))
    assert made.pop("verdict_reasons") == meant.pop("verdict_reasons")
    assert made == pytest.approx(meant, abs=1e-4)
    assert cli("report", saved).code == 0  # Scores that it cannot make again are kept.
    assert "error_median_m" in json.loads((saved / "metrics.json").read_text())


def test_a_live_save_keeps_its_verdict_for_the_report(cli, log, tmp_path):
    mapper = Mapper(load_settings(overrides={"method": "blob"}))
    map_log(log, mapper)
    save(mapper, tmp_path, localizing=False)
    assert cli("report", tmp_path / "latest").code == 0
    page = (tmp_path / "latest/report.html").read_text()
    assert f'id="verdict" class="{judge(mapper).grade}"' in page


def test_a_run_from_the_first_release_is_shown_with_what_it_has(visit, cli, saved):
    for name in ("whisks.npz", "events.json"):
        (saved / name).unlink()
    shutil.copy(Path(__file__).parents[1] / "compatibility/v1/run_graph/config.yaml", saved)
    assert "contacts and odometry are not shown" in cli("report", saved).err
    page = visit(saved)
    assert page.locator("[data-layer]").count() == 4 and len(pixels_of(page, "final")) > 100


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("trajectory.tum", None, "is not a run folder"),
        ("trajectory.tum", "", "is not a path"),
        ("trajectory_online.tum", "1 2 3", "is not a path"),
        ("trajectory_online.tum", "0 0 0 0 0 0 0 1", "another length"),
        ("whisks.npz", "text", "damaged"),
        ("events.json", '[{"kind": "slip"}]', "not a list of events"),
        ("metrics.json", "{", "not valid JSON"),
        ("metrics.json", "[]", "one JSON object"),
    ],
)
def test_a_damaged_run_gets_one_message_and_no_report(cli, saved, name, content, cause):
    (saved / name).unlink() if content is None else (saved / name).write_text(content)
    outcome = cli("report", saved)
    assert outcome.code == 1 and cause in outcome.err and len(outcome.err.splitlines()) == 1
    assert not (saved / "report.html").exists()


def test_lost_stretches_come_from_the_estimates_if_no_event_lists_them(saved):
    (saved / "events.json").unlink()
    run = Run.read(saved)
    run.history.lost[:] = np.isin(np.arange(40), [4, 5, 6, 39])
    assert [(e.kind, e.t, e.until) for e in events_of(run)] == [
        ("lost", 5.0, 7.5),
        ("lost", 48.75, 48.75),
    ]


def test_a_run_of_one_whisk_can_be_shown(visit, tmp_path, log):
    mapper = Mapper(load_settings(overrides={"method": "blob"}))
    mapper.step(next(log.whisks()))
    mapper.save(tmp_path)
    report_saved_run(tmp_path, None, [])
    assert visit(tmp_path).inner_text("#status").startswith("0:00 of 0:00")


def test_an_hour_at_10_hz_in_a_huge_noisy_map_is_under_5_mb_and_opens_at_its_end(visit, tmp_path):
    rng, whisks, rays = np.random.default_rng(0), 36_000, 24
    path = Trajectory(np.arange(whisks) / 10, rng.normal(0, 0.02, (whisks, 3)).cumsum(axis=0))
    lines = rng.random((whisks * rays, 5), np.float32)
    history = History(
        path.poses,
        np.tile(np.eye(3), (whisks, 1, 1)),
        rng.random(whisks) < 0.5,
        lines,
        np.repeat(np.arange(whisks), rays),
        {},
    )
    grid = OccupancyGrid(rng.random((1600, 1600), np.float32), 0.02, (0.0, 0.0))
    events = [Event(kind="slip", t=t) for t in path.t[::5]]
    page = render_page(Run("big", "", grid, path, path, history, events, path), {}, {}, [])
    assert len(page.encode()) < 4.5e6  # which leaves room for the plots
    (tmp_path / "report.html").write_text(page)
    assert visit(tmp_path).inner_text("#status").startswith("59:59 of 59:59")


def test_coarsening_a_large_map_keeps_a_wall_one_cell_thick():
    probability = np.zeros((5, 5000), np.float32)
    probability[:, 2501] = 1
    cells, extent = shown_cells(OccupancyGrid(probability, 0.01, (0.0, 0.0)))
    assert cells.shape == (2, 1250) and np.argwhere(cells == 3)[:, 1].tolist() == [625, 625]
    assert extent == pytest.approx((0, 50, 0, 0.08))
