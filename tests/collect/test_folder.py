"""Exports that appear, grow and overlap."""

import os

import pandas as pd
import pytest

from tests.chaos.rig import until
from tests.collect.field import NOON, drained

HEADER = "Time;Inverter;AC power (W)\n"


def rows(*minutes, array="a1", day="2026-06-01"):
    return "".join(f"{day} 10:{minute:02}:00;{array};{1000 + minute}\n" for minute in minutes)


def powers(readings):
    return {f"{array} {time}": values["p_ac"] for (array, time), values in readings.items()}


@pytest.fixture
def inbox(tmp_path, sources):
    (folder := tmp_path / "inbox").mkdir()
    sources(folders=[{"path": str(folder), "timezone": "Europe/Berlin"}], scan_seconds=0.02)
    return folder


@pytest.fixture
def drop(inbox, clock):
    def write(name, content):
        (path := inbox / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        clock.now += 300
        os.utime(path, (clock.now, clock.now))

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_is_half_written_grows_and_overlaps_gives_each_reading_once(drop, taken, encoding):
    whole = (HEADER + rows(0, 5, 10, 15)).encode(encoding)
    drop("day.csv", whole[:9])
    assert taken() == {}
    drop("day.csv", whole[: -3 if encoding == "utf-8" else -5])
    assert powers(taken()) == {"a1 08:00": 1000, "a1 08:05": 1005, "a1 08:10": 1010}
    drop("day.csv", whole)
    drop("later/again.csv", HEADER + rows(10, 15, 20))
    assert powers(taken()) == {"a1 08:15": 1015, "a1 08:20": 1020}
    assert taken() == {}


def test_a_last_line_with_no_end_waits_only_if_it_may_be_cut(drop, taken, clock):
    drop("b.csv", HEADER + rows(0, 5, 10, array="a2").replace("\n", ",25\n").rstrip())
    drop("a.csv", HEADER + rows(0, 5, 10).rstrip())
    drop("c.csv", HEADER + rows(0, 5, 10, array="a3")[:-7])
    drop("d.csv", HEADER + rows(0, 5, 10, array="a4").replace("1005", "1010").rstrip())
    assert sorted(key for key in powers(taken()) if key.endswith("08:10")) == ["a2 08:10", "a4 08:10"]
    clock.now += 15 * 60
    assert powers(taken()) == {"a1 08:10": 1010}


def test_a_fast_file_that_is_cut_within_a_tick_gives_that_tick_its_whole_mean(drop, taken):
    drop("fast.csv", HEADER + rows(*range(6))[:-9])
    assert powers(taken()) == {"a1 08:00": 1001}
    drop("fast.csv", HEADER + rows(*range(8)))
    assert powers(taken()) == {"a1 08:05": 1005}


def test_a_bad_file_stops_no_other_and_a_workbook_is_read_once_it_is_whole(drop, taken, opened, clock, inbox, tmp_path):
    pd.DataFrame({"Time": ["2026-06-01 10:00", "2026-06-01 10:05"], "Inverter": "a2", "AC power (kW)": 2.5}).to_excel(
        book := tmp_path / "book.xlsx", index=False
    )
    drop("book.xlsx", book.read_bytes()[:2000])
    drop("good.csv", HEADER + rows(0, 5))
    drop("good.csv.part", HEADER + rows(30, 35))
    assert powers(taken()) == {"a1 08:00": 1000, "a1 08:05": 1005}
    clock.now += 3600
    with opened() as running:
        running.take_once()
        assert running.failures == [str(inbox / "book.xlsx")]
    drop("book.xlsx", book.read_bytes())
    assert powers(taken()) == {"a2 08:00": 2500, "a2 08:05": 2500}


def test_a_corrected_export_adds_its_new_rows_and_changes_no_old_one(drop, taken):
    drop("first.csv", HEADER + rows(0, 5, 10, 15))
    taken()
    drop("second.csv", HEADER + rows(0, 5, 10, 15, 20).replace(";10", ";20"))
    assert powers(taken()) == {"a1 08:20": 2020}


def test_earlier_files_tell_arrays_apart_and_settle_the_order_of_dates(drop, taken):
    def export(day, watts):
        return "Time,AC power (W)\n" + "".join(f"{day} {hour}:00,{watts + hour}\n" for hour in range(10, 14))

    drop("east_2026-05-31.csv", export("31/05/2026", 1000))
    drop("west_2026-05-31.csv", export("31/05/2026", 2000))
    taken()
    drop("west_2026-06-01.csv", export("01/06/2026", 3000))
    assert powers(taken()) == {"west 08:00": 3010, "west 09:00": 3011, "west 10:00": 3012, "west 11:00": 3013}


def test_rows_that_a_portal_fills_in_ahead_are_sent_only_with_their_real_values(drop, taken, clock):
    clock.now = NOON - 4 * 3600
    drop("day.csv", HEADER + rows(0, 5) + "2026-06-01 10:10:00;a1;\n2026-06-01 10:50:00;a1;0\n")
    assert powers(taken()) == {"a1 08:00": 1000, "a1 08:05": 1005}
    clock.now = NOON
    drop("day.csv", HEADER + rows(0, 5, 10, 50))
    assert powers(taken()) == {"a1 08:10": 1010, "a1 08:50": 1050}


def test_a_running_collector_averages_a_fast_file_over_the_whole_tick(drop, following, clock):
    with following() as running:
        for last, expected in ((2, {"a1 08:00": 1001}), (3, {}), (5, {}), (7, {}), (8, {"a1 08:05": 1005})):
            clock.now = NOON - 4 * 3600 + 60 * last - 300
            drop("fast.csv", HEADER + rows(*range(last + 1)))
            until(lambda: clock.now in [file.modified for file in running.sources[0]._read()])
            assert powers(drained(running.buffer)) == expected


def test_a_doubt_is_named_and_a_saved_mapping_settles_it(inbox, cli, tmp_path):
    (inbox / "day.csv").write_text(HEADER + rows(0, 5, day="01/06/2026"))
    flags = ["collect", "--watch", inbox, "--check", "--home", tmp_path / "home"]
    assert "give the mapping.toml that it writes as --mapping" in cli(*flags, "--timezone", "UTC", code=1)
    cli("import", inbox, "--timezone", "UTC", "--dates", "day-first", "--out", tmp_path / "data")
    assert '"time":"2026-06-01T10:05:00Z"' in cli(*flags, "--mapping", tmp_path / "data" / "mapping.toml")


def test_an_export_that_names_no_plant_gets_the_registered_one(inbox, cli, tmp_path):
    (inbox / "day.csv").write_text(HEADER + rows(0, 5, array="A1"))
    (tmp_path / "arrays.csv").write_text("plant_id,array_id,timezone\nnorth,a1,Europe/Berlin\nsouth,b1,UTC\n")
    cli("register", tmp_path / "arrays.csv", "--home", tmp_path / "home")
    printed = cli("collect", "--watch", inbox, "--check", "--home", tmp_path / "home")
    assert '"time":"2026-06-01T08:05:00Z","plant_id":"north","array_id":"a1"' in printed
