"""The same readings, saved in the ordinary other ways, give the same folder or a message that names the cause."""

import zipfile

import openpyxl
import pandas as pd
import pytest

from pvstream.errors import InputError
from pvstream.importers import workbook
from pvstream.sheets import grid
from pvstream.sheets.encoding import encoding_of
from tests.importers.exports import ZONE, assert_same, imported, truth, write


def columns(times=None, array="Müller 01"):
    want = truth()
    times = want.local if times is None else times
    return {"Time": times, "Inverter": array, "Power (kW)": want.p_ac / 1000, "Yield (kWh)": want.energy_total}


def check(path, array="Müller 01", **flags):
    got, said = imported(path, **flags)
    assert_same(got, truth(), "p_ac", "energy_total")
    assert set(got.array_id) == {array}
    return said


@pytest.mark.parametrize(
    "way",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "sep": "\t"},
        {"encoding": "utf-16-be"},
        {"encoding": "cp1252", "sep": ";", "decimal": ","},
        {"decimal": ",", "lineterminator": "\r"},
        {"sep": "|", "quoting": 1, "lineterminator": "\r\n\r\n"},
        {"sep": ";", "above": "sep=;\nYield, May 2026\nExported:;14.05.2026 10:00\n;;;\n"},
    ],
    ids=str,
)
def test_bytes_and_separators(tmp_path, way):
    check(write(tmp_path / "x.csv", columns(), **way))


@pytest.mark.parametrize(
    ("array", "page"),
    [("Łódź", "cp1250"), ("São João", "cp1252"), ("Крыша", "cp1251"), ("屋根の南", "cp932"), ("一号屋顶", "gbk")],
)
def test_a_code_page_is_found_and_said(tmp_path, array, page):
    assert repr(array) in check(write(tmp_path / "x.csv", columns(array=array), encoding=page), array)


@pytest.mark.parametrize("padding", ["", "x"])
def test_a_code_page_is_found_in_a_long_file_wherever_its_sample_ends(tmp_path, padding):
    times = pd.date_range("2026-05-12", periods=1000, freq="5min").strftime("%Y年%m月%d日 %H時%M分")
    path = write(tmp_path / "x.csv", {f"日時 {padding}": times, "発電電力(kW)": 1.5}, encoding="cp932")
    assert encoding_of(path)[0] == "cp932"


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M",
        "%-m/%-d/%y %-I:%M %p",
        "%d.%m.%Y, %H.%M.%S",
        "%Y/%m/%d %H:%M:%S.000",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%d. Mai %Y %H:%M Uhr",
        "%d/%m/%Y %Hh%M",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
        "%H:%M %d.%m.%Y",
        "%Y-%m-%d %H:%M:%S DST",
        "%d.%m.%Y %H:%M CEST",
        "%Y-%m-%d %H:%M:%S +0200",
        "%d/%m/%Y %H:%M:%S (UTC+02:00)",
        "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
        "%Y-%m-%d %H:%M:%S CEST+0200",
    ],
)
def test_dates(tmp_path, spelling):
    check(write(tmp_path / "x.csv", columns(truth().local.dt.strftime(spelling))))


def test_times_as_numbers_and_in_parts(tmp_path):
    local, rest = truth().local, {name: values for name, values in columns().items() if name != "Time"}
    ways = [
        {"Timestamp": truth().time.astype("int64") // 10**6},
        {"Date": (local - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)},
        {"Date": local.dt.date, "Time": local.dt.time},
        {"Time (UTC)": truth().time.dt.tz_localize(None)},
        {name: getattr(local.dt, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")},
    ]
    for n, times in enumerate(ways):
        check(write(tmp_path / "x.csv", times | rest), out=tmp_path / str(n))


def test_a_workbook_with_a_sheet_of_notes_and_parquet_under_any_name(tmp_path):
    frame = pd.DataFrame(columns())
    with pd.ExcelWriter(tmp_path / "x.xlsx") as book:
        pd.DataFrame({"Note": ["none"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    assert "sheet About" in check(tmp_path / "x.xlsx")
    frame.to_parquet(tmp_path / "x.dat")
    check(tmp_path / "x.dat", out=tmp_path / "other")


def test_a_single_day_that_could_be_two_dates_stops_unless_something_tells(tmp_path):
    day = truth()[:80]
    path = write(tmp_path / "x.csv", {"Time": day.local.dt.strftime("%m/%d/%Y %H:%M"), "Power (W)": day.p_ac})
    with pytest.raises(InputError, match=r"'05/12/2026 02:00'.*--dates day-first or --dates month-first"):
        imported(path)
    assert_same(imported(path, dates="month-first")[0], day, "p_ac")
    weather = write(tmp_path / "w.csv", {"Time": day.local, "POA": day.poa_global})
    assert_same(imported(path, weather, out=tmp_path / "other")[0], day, "p_ac", "poa_global")


def test_days_that_follow_one_another_tell_the_order(tmp_path):
    want = truth().assign(time=truth().time - pd.Timedelta(days=10), local=truth().local - pd.Timedelta(days=10))
    got, said = imported(write(tmp_path / "x.csv", columns(want.local.dt.strftime("%m/%d/%Y %H:%M"))))
    assert_same(got, want, "p_ac")
    assert "month-first" in said


def test_dates_that_a_spreadsheet_half_swapped_are_refused(tmp_path):
    local = truth().local
    times = local.dt.strftime("%Y-%d-%m %H:%M").where(local.dt.day <= 12, local.dt.strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match="swapped day and month"):
        imported(write(tmp_path / "x.csv", columns(times)))


def test_thousands_are_read_by_the_files_other_numbers_or_not_at_all(tmp_path):
    want = truth()
    power = {"Time": want.local, "Power (W)": want.p_ac.map(lambda w: f"{w:,.0f}".replace(",", "."))}
    with pytest.raises(InputError, match="--decimal"):
        imported(path := write(tmp_path / "x.csv", power, sep=";"))
    assert_same(imported(path, decimal="comma")[0], want, "p_ac")
    path = write(tmp_path / "x.csv", power | {"Idc": want.i_dc}, sep=";", decimal=",")
    assert_same(imported(path, out=tmp_path / "other")[0], want, "p_ac")


def test_with_no_zone_known_the_import_stops_and_the_hosts_is_never_used(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    path = write(tmp_path / "x.csv", {"Time": ["2025-06-01 12:00", "2025-06-01 12:05"], "Power (W)": 3000})
    with pytest.raises(InputError, match=r"no zone.*--timezone"):
        imported(path, timezone=None)
    assert str(imported(path, timezone="America/Phoenix")[0].time[0]) == "2025-06-01 19:00:00+00:00"


def clock_change(zone, day, hours=30):
    times = pd.Series(
        pd.date_range(pd.Timestamp(day, tz="UTC") - pd.Timedelta(hours=3), periods=12 * hours, freq="5min")
    )
    return pd.DataFrame({"time": times, "local": times.dt.tz_convert(zone).dt.tz_localize(None), "p_ac": times.index})


@pytest.mark.parametrize(
    ("zone", "day", "slots"),
    [(ZONE, "2025-03-30", 276), (ZONE, "2025-10-26", 300), ("America/Santiago", "2025-09-07", 276)],
)
@pytest.mark.parametrize("order", ["rising", "falling", "by the clock"])
def test_the_day_on_which_the_clocks_change_keeps_all_its_readings(tmp_path, monkeypatch, zone, day, slots, order):
    monkeypatch.setattr(grid, "_BLOCK", 1000)  # so that the repeated hour spans batches
    want = clock_change(zone, day)
    rows = {"rising": want, "falling": want[::-1], "by the clock": want.sort_values("local", kind="stable")}[order]
    got, _ = imported(
        write(tmp_path / "x.csv", {"Time": rows.local.values, "Power (W)": rows.p_ac.values}), timezone=zone
    )
    assert_same(got, want, "p_ac")
    assert (got.time.dt.tz_convert(zone).dt.date.astype(str) == day).sum() == slots


@pytest.mark.parametrize(("day", "cause"), [("2025-03-30", "is skipped"), ("2025-10-26", "is repeated")])
def test_a_clock_that_keeps_no_summer_time_is_named(tmp_path, day, cause):
    want = clock_change("Etc/GMT-1", day)
    path = write(tmp_path / "x.csv", {"Time": want.local, "Power (W)": want.p_ac})
    got, said = imported(path)
    assert len(got) == len(want) - 12
    assert cause in said
    assert "--timezone UTC+1" in said
    assert_same(imported(path, out=tmp_path / "fixed", timezone="UTC+1")[0], want, "p_ac")


def test_bad_rows_and_cells_cost_only_themselves(tmp_path):
    lines = write(tmp_path / "x.csv", columns()).read_text("utf-8").splitlines()
    for row, power in ((40, "65535"), (41, "err"), (42, '"1.5')):
        cells = lines[row].split(",")
        lines[row] = ",".join([*cells[:2], power, cells[3]])
    (tmp_path / "x.csv").write_text(
        "\n".join([*lines[:99], lines[0], *lines[99:-1], "Total,,1,2", lines[-1][:-12]]), "utf-8"
    )
    got, said = imported(tmp_path / "x.csv")
    assert (len(got), got.p_ac[39:41].isna().all(), got.p_ac[41], got.energy_total.count()) == (191, True, 1500, 191)
    for told in ("line 41: Power (kW) is taken as missing: 65535", "line 42", "'Total'", "3 cells", "191 kept, 3 set"):
        assert told in said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Time,Power (W)\n10:00,1\n10:05,2\n", "no dates"),
        ("2026-05-13 10:00,1\n2026-05-13 10:05,2\n", "no row of column names"),
        ("Date,Energy (kWh)\n2026-05-13,21\n2026-05-14,22\n2026-05-15,9\n", "24 hours apart"),
        ("Time,Foo\n2026-05-13 10:00,1\n2026-05-13 10:05,2\n", "--column"),
        ("Time,Pac (W),Udc\n2026-05-13 10:00,1,2\nTime,Udc,Pac (W)\n2026-05-13 10:05,2,1\n", "other columns"),
        (
            "Time,Pac (W),Time,Udc\n2026-05-13 10:00,1,2026-05-13 11:00,2\n2026-05-13 10:05,2,2026-05-13 12:00,1\n",
            "side by side",
        ),
        ("Time,Irradiance\n2026-05-13 10:00,500\n2026-05-13 10:05,510\n", "only weather"),
        ("Time" + ",P" * 10_000 + "\n2026-05-13 10:00" + ",1" * 10_000, "limit of 10,000"),
        ("x" * 2_000_000, "over the limit"),
        ("%PDF-1.7", "a PDF"),
        ("", "is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_imported_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "x.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        imported(tmp_path / "x.csv")


def test_a_workbook_too_large_to_hold_is_refused_before_it_is_read(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        imported(tmp_path / "far.xlsx")
    monkeypatch.setattr(workbook, "MOST_BYTES", 2_000_000)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 3_000_000)
    with pytest.raises(InputError, match="unpacks to 3 MB"):
        imported(tmp_path / "large.xlsx")
