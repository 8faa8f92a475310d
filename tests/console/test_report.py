import re

import pandas as pd

from tests.console.homes import NORTH
from tests.plants import Plant, at


def test_a_folder_becomes_one_page_that_names_its_fault_and_its_bad_readings(cli, tmp_path):
    plant = Plant(2, 6, NORTH, timezone="America/Phoenix").scale("a1", at(3, "10:00"), current=0)
    data = plant.set("a2", at(2, "12:00"), at(2, "12:30"), temp_module=3800.2).write(tmp_path / "data")
    assert "1 plant" in cli("report", data, "--out", tmp_path / "r.html", "--from", "2026-05-02", "--to", "2026-05-06")
    page = (tmp_path / "r.html").read_text().partition("<script>")[0]
    assert re.findall(r"<h2>(\d)\. ", page) == list("1234567")
    assert "2\xa0May\xa02026 to 5\xa0May\xa02026" in page
    assert "a1 makes no power in good sun" in page
    assert "Impossible" in page
    first_page = page.partition("<details")[0]
    assert "<h3>Outage · a1</h3>" in first_page
    assert "<details open" not in page
    assert "<i>" not in page
    assert set(re.findall(r'(?:src="|href="|url\("?+)(.{5})', page)) == {"data:"}


def test_what_could_not_be_checked_is_not_reported_as_found_well(cli, tmp_path):
    data = Plant(1, 3).without("poa_global", "v_dc", "i_dc").write(tmp_path / "data")
    cli("report", data, "--out", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text().partition("<script>")[0]
    field, outliers = (page.partition(f"<h2>{n}. ")[2].partition("<h2>")[0] for n in (3, 5))
    assert "for want of inputs: open string, short circuit" in field
    assert "Not assessed" in outliers
    assert "found" not in outliers
    assert "what to expect is not known" in page
    assert re.search("Not assessed</dt><dd><b>100%", page)


def test_several_plants_open_with_one_page_for_them_all(cli, tmp_path):
    north, south = Plant(2, 4), Plant(2, 4, "south", price=1).scale("a1", at(2, "10:00"), current=0)
    north.arrays, north.frame = north.arrays + south.arrays, pd.concat([north.frame, south.frame]).sort_values("time")
    cli("report", north.write(tmp_path / "data"), "--out", tmp_path / "r.html")
    first_page = (tmp_path / "r.html").read_text().partition("<details")[0]
    assert f"<b>{north.frame.p_ac.sum() / 12_000:.0f}\xa0kWh</b>" in first_page
    assert "<h3>Outage · south a1</h3>" in first_page


def test_an_unknown_plant_and_a_place_that_cannot_be_written_are_told_before_the_work(cli, tmp_path):
    data = Plant(1, 1).write(tmp_path / "data")
    assert "has no plant south" in cli("report", data, "--out", tmp_path / "r.html", "--plant", "south", code=2)
    assert "Cannot write" in cli("report", data, "--out", data, code=2)
