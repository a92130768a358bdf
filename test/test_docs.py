import importlib
import re
from pathlib import Path

import pytest
from scenes import write_small_log

from whisker_slam.pipeline.settings import Settings, leaves

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_named_settings_exist(page):
    text = page.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)
    settings = [f"{name}." for name, *_ in leaves(Settings())]
    sections = "sensing|behavior|sim|grid|graph|ratslam|objects|object_map|drivers|robot"
    for name in re.findall(rf"`((?:{sections})\.(?!launch|json|md)[a-z0-9_.]+)", text):
        assert any(setting.startswith(f"{name.rstrip('.')}.") for setting in settings), name


def test_the_public_names_exist_and_the_example_runs(tmp_path, monkeypatch):
    text = (ROOT / "docs/api.md").read_text()
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", text, re.MULTILINE)
    assert len(rows) > 5
    for module, names in rows:
        for name in re.findall(r"\w+", names):
            assert getattr(importlib.import_module(f"whisker_slam.{module}"), name).__doc__
    monkeypatch.chdir(tmp_path)
    write_small_log(Path("log"))
    exec(text.split("```")[1].removeprefix("python"), {})
    assert len(Path("run/trajectory.tum").read_text().splitlines()) == 40
