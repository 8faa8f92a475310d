"""The one reader, as a data folder meets it."""

from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.errors import InputError
from pvstream.records.time import reading_micros
from pvstream.sheets import grid
from pvstream.sheets.numbers import Numbers
from pvstream.sheets.problems import Problems
from pvstream.sheets.stamps import read_stamps
from pvstream.store.files import read_file
from pvstream.store.registry import read_arrays


def readings(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "r.csv").write_bytes(text.encode(encoding))
    problems = Problems()
    return pa.concat_tables(read_file(path, {"Köln": "Europe/Berlin"}, problems)).to_pandas(), problems.lines()


def test_a_registry_as_a_german_spreadsheet_saves_it(tmp_path, caplog):
    rows = [
        "Anlagen;;;;;;",
        "Plant ID;Array ID;pdc0;Latitude;Longitude;Retired;Price;Tilts",
        'Köln;="007";12.500;50,938;6,957;02.04.2026;0,12 €;30',
        "Köln;008;5,2 kWp;50,938;6,957;-;;30",
        "Köln;009;estimate;;;25.03.2026 12:00;;30",
    ]
    (path := tmp_path / "arrays.csv").write_bytes("\r\n".join(rows).encode("cp1252"))
    arrays, problems = read_arrays(path)
    assert (arrays["array_id"].to_pylist(), arrays["pdc0"].to_pylist()) == (["007", "008", "009"], [12500, 5200, None])
    first = arrays.to_pylist()[0]
    assert (first["plant_id"], first["latitude"], first["price"], problems) == ("Köln", 50.938, 0.12, [])
    assert first["retired"] == datetime(2026, 4, 2, tzinfo=UTC)
    assert "cp1252, which gives 'Köln'" in caplog.text
    assert "Did you mean tilt?" in caplog.text


@pytest.mark.parametrize("other", ["KÖLN", "Ko\u0308ln", "Köln."])
def test_a_plant_that_a_registry_spells_in_two_ways_is_pointed_out(tmp_path, caplog, other):
    (path := tmp_path / "arrays.csv").write_text(f"plant_id,array_id\nKöln,a\nBonn,a\n{other},b\n", "utf-8")
    assert read_arrays(path)[0]["plant_id"].to_pylist() == ["Köln", "Bonn", other]
    assert f"{other!a} are read as two plants" in caplog.text


def test_a_registrys_own_columns_never_get_in_the_way(tmp_path):
    (path := tmp_path / "arrays.csv").write_text("plant_id,array_id,pdc0 (kW),pdc0,notes\np,a,5,5100," + "x;" * 20)
    assert read_arrays(path)[0]["pdc0"].to_pylist() == [5100]


def test_a_registry_date_that_could_be_two_is_refused(tmp_path):
    (path := tmp_path / "arrays.csv").write_text("plant_id,array_id,retired\np,a,02/04/2026")
    with pytest.raises(InputError, match=r"line 2: retired .* the day or the month first"):
        read_arrays(path)


def test_readings_with_units_local_dates_and_the_repeated_hour(tmp_path):
    rows = [f"26.10.2025 {clock};Köln;007;1,{n}" for n, clock in enumerate(["01:30", "02:30", "02:00", "02:30"], 1)]
    got, problems = readings(tmp_path, "\n".join(["time;plant_id;array_id;p_ac (kW)", *rows]), "cp1252")
    assert dict(zip(got.time.dt.strftime("%H:%M"), got.p_ac, strict=True)) == {
        "23:30": 1100,
        "00:30": 1200,
        "01:00": 1300,
        "01:30": 1400,
    }
    assert problems == []


def test_readings_whose_date_could_be_two_are_refused(tmp_path):
    with pytest.raises(InputError, match="the day or the month first"):
        readings(tmp_path, "time,plant_id,array_id\n02/04/2026 10:00,Köln,a")


@pytest.mark.parametrize("block", [60, 1 << 20])
def test_line_numbers_hold_through_quoted_breaks_blank_lines_and_short_rows(tmp_path, monkeypatch, block):
    monkeypatch.setattr(grid, "_BLOCK", block)
    rows = ['1767225600,p,a,1,"two\nlines"', "", "1767225900,p,a", *[f"{1767226200 + n},p,a,2,ok" for n in range(9)]]
    got, [problem] = readings(tmp_path, "\n".join(["time,plant_id,array_id,p_ac,status", *rows, "1767229900,p,a,x,"]))
    assert (len(got), got.status[0]) == (12, "two\nlines")
    assert "line 15: p_ac" in problem


@given(
    st.datetimes(datetime(1991, 1, 1), datetime(2100, 1, 1), timezones=st.timezones()),  # noqa: DTZ001
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f%z", "%Y%m%dT%H%M%S%z", "%Y-%m-%d %H:%MZ", "%G-W%V-%uT%H:%MZ", "%Y-%m-%dT%HZ"]
    ),
)
def test_a_file_and_a_message_read_a_time_alike(time, spelling):
    texts = [time.strftime(spelling), str(int(time.timestamp())), str(int(time.timestamp() * 1000))]
    stamps = read_stamps(pa.array(texts))
    assert (stamps.wall(0) - (stamps.offset * 1e6).astype(int)).tolist() == [reading_micros(text) for text in texts]


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_numbers_with_two_decimals_read_the_same_in_any_spelling(cents, marks):
    cells = pa.array([f"{n / 100:,.2f}".translate(str.maketrans(",.", marks)) for n in cents])
    (numbers := Numbers()).learn([cells])
    np.testing.assert_array_equal(numbers.read(cells, None, pytest.fail), np.array(cents) / 100)


@given(st.lists(st.text("0123456789 :./-+,TZAPMe", max_size=24), min_size=1))
def test_no_text_breaks_the_reading_of_times_or_numbers(texts):
    assert len(read_stamps(pa.array(texts)).clock) == len(texts)
    assert len(Numbers().read(pa.array(texts), None, lambda *_: None)) == len(texts)
