import os
from pathlib import Path

import pytest

from pvstream.errors import PvstreamError
from pvstream.store.alarms import store_events
from pvstream.store.atomic import save_json
from pvstream.store.damage import find_damage, set_aside
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.status import Status
from pvstream.store.tables import Tables
from tests.plants import Plant, at


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


def test_every_file_of_a_home_and_its_folder_are_flushed_to_the_disk(tmp_path, monkeypatch):
    flushed, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino) or fsync(descriptor))
    tables, plant = Tables(tmp_path).create(), Plant(2, days=2).scale("a1", at(0, "10:00"), current=0)
    register(tables, plant.registry)
    store_history(tables, plant.table())
    store_events(tables, plant.events())
    save_json(tmp_path / "status.json", Status())
    written = files_in(tmp_path)
    assert {path for file in written for path in (file, file.parent) if path.stat().st_ino not in flushed} == set()


@pytest.fixture
def home(tmp_path):
    tables, plant = Tables(tmp_path).create(), Plant(1, days=3)
    for day in range(3):
        store_history(tables, plant.table(at(day), at(day + 1)))
        if day == 0:
            tables.open("readings").create_checkpoint()
    Status().save(tmp_path)
    return tmp_path


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize(
    ("pattern", "days_left"),
    [
        ("status.json", 3),
        ("tables/readings/_delta_log/*3.json", 2),
        ("tables/readings/_delta_log/*.checkpoint.parquet", 3),
        ("tables/readings/_delta_log/_last_checkpoint", 3),
        ("tables/readings/date=2026-05-02/*", 2),
        ("tables/alarms/_delta_log/*0.json", 3),
    ],
)
def test_a_file_that_is_cut_short_is_found_and_the_home_goes_on_without_it(home, pattern, days_left, share):
    assert list(find_damage(Tables(home))) == []
    [path] = home.glob(pattern)
    os.truncate(path, int(path.stat().st_size * share))
    [damage] = find_damage(Tables(home))
    assert damage.path == path
    set_aside(Tables(home), damage)
    assert list(find_damage(Tables(home))) == []
    assert len(Tables(home).create().read("readings")) == 288 * days_left


def test_a_gap_in_the_middle_of_a_log_cannot_be_repaired(home):
    os.truncate(next(home.glob("tables/readings/_delta_log/*2.json")), 10)
    assert [damage.cost for damage in find_damage(Tables(home))] == [None]


@pytest.mark.parametrize("pattern", ["_delta_log/*3.json", "date=2026-05-02/*"])
def test_a_reader_of_a_damaged_table_is_sent_to_the_doctor(home, pattern):
    os.truncate(next(Path(Tables(home).path("readings")).glob(pattern)), 10)
    with pytest.raises(PvstreamError, match=r"readings table cannot be read .* run `pvstream doctor`"):
        Tables(home).read("readings")
