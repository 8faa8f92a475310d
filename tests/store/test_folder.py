import pyarrow as pa
import pytest

from pvstream.errors import InputError
from pvstream.store.folder import Folder
from pvstream.store.registry import read_arrays
from tests.plants import Plant, at

ARRAYS = "plant_id,array_id,pdc0,timezone\nnörth,007,5000.5,America/Phoenix\n"


def folder_of(tmp_path, readings, arrays=ARRAYS):
    (tmp_path / "readings").mkdir()
    (tmp_path / "arrays.csv").write_text(arrays)
    (tmp_path / "readings" / "r.csv").write_text(readings)
    with Folder(tmp_path) as folder:
        return pa.concat_tables(folder.readings()), folder.problems.lines()


@pytest.mark.parametrize(
    "content",
    [
        ARRAYS.encode(),
        ARRAYS.encode("utf-8-sig"),
        ARRAYS.encode("utf-16"),
        ARRAYS.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode(),
        f"My fleet\n\n{ARRAYS.replace('plant_id', 'Plant ID')}\n,,,\n".encode(),
    ],
)
def test_a_registry_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "arrays.csv").write_bytes(content)
    arrays, problems = read_arrays(path)
    assert arrays.select([0, 1, 2]).to_pylist() == [{"plant_id": "nörth", "array_id": "007", "pdc0": 5000.5}]
    assert problems == []


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p,a,0,", "pdc0 is '0'"),
        ("p,a,-5,", "pdc0 is '-5'"),
        ("p,a,nan,", "pdc0 is 'nan'"),
        ("p,a,,", "pdc0 is empty"),
        ('p,a,"5,000",', "thousands"),
        ("p,,1,", "array_id is empty"),
        ("p,a,1,Mars/Olympus", "IANA"),
        ("p,a,1,UTC,extra", "5 cells"),
        ("nörth,007,1,", "already on line 2"),
    ],
)
def test_a_bad_registry_row_is_named_and_the_rest_are_kept(tmp_path, row, message):
    (path := tmp_path / "arrays.csv").write_text(ARRAYS + row)
    arrays, [problem] = read_arrays(path)
    assert len(arrays) == 1
    assert "line 3" in problem
    assert message in problem


def test_overlapping_files_in_any_order_give_each_reading_once_in_time_order(tmp_path):
    plant = Plant(2, days=3)
    path = plant.write(tmp_path)
    plant.table(at(1)).to_pandas()[::-1].assign(p_ac=-1).to_csv(path / "readings" / "later.csv", index=False)
    with Folder(path) as folder:
        assert pa.concat_tables(folder.readings()).equals(plant.table())


def test_bad_rows_and_cells_are_reported_and_a_time_with_no_zone_is_the_plants(tmp_path):
    rows = ["2025-06-01 12:00,nörth,007,broken,900", "soon,nörth,007,1,2", "2025-06-01 12:00,other,1,1,2"]
    readings, problems = folder_of(tmp_path, "\n".join(["time,plant_id,array_id,p_ac,poa_global", *rows]))
    [reading] = readings.to_pylist()
    assert (str(reading["time"]), reading["p_ac"], reading["poa_global"]) == ("2025-06-01 19:00:00+00:00", None, 900)
    assert "line 2: p_ac is taken as missing" in problems[0]
    assert "line 3" in problems[1]
    assert "2 rows like it" in problems[1]


def test_with_no_zone_known_the_readings_are_refused_with_that_reason(tmp_path):
    with pytest.raises(InputError, match="has no zone"):
        folder_of(tmp_path, "time,plant_id,array_id\n2025-06-01 12:00,p,a", "plant_id,array_id\np,a")


@pytest.mark.parametrize("listed", ["Roof east", "Roof\xa0east"])
def test_ids_that_look_the_same_take_the_registrys_spelling(tmp_path, listed):
    (tmp_path / "readings").mkdir()
    (tmp_path / "arrays.csv").write_text(f"plant_id,array_id,timezone\n{listed},{listed},UTC\n")
    names = ["Roof east", "Roof\xa0east", "Roof\u202feast\u200b"]
    rows = [f"2026-06-01 1{n}:00,{name},{name},100" for n, name in enumerate(names)]
    (tmp_path / "readings/r.csv").write_text("\n".join(["time,plant_id,array_id,p_ac", *rows]))
    with Folder(tmp_path) as folder:
        (table,) = folder.readings()
        assert (table["array_id"].to_pylist(), folder.problems.lines()) == ([listed] * 3, [])
