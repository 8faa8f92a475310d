import json
import re
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import typer

from pvstream.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_manual_names_every_command_and_flag():
    reference, manual = (ROOT / "docs/reference.md").read_text("utf-8"), "".join(p.read_text("utf-8") for p in PAGES)
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for one in command.params for flag in one.opts if flag[:2] == "--"}
    assert [name for name in commands if f"`{name}" not in reference] == []
    assert flags - set(re.findall(r"--[a-z0-9-]+", manual)) == set()


def test_the_notebook_runs_and_finds_the_simulated_faults(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    matplotlib.use("agg")
    names = {}
    for cell in json.loads((ROOT / "examples/notebook.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    planted = pd.read_csv(names["data"] / "events.csv")
    assert set(names["alarms"].array_id) == set(planted.array_id) != set()
    assert set(names["models"].model) == {"ra"}
