"""The figures on the pages, against what was planted."""

import json
import re
from html import unescape

import numpy as np
import pyarrow as pa
import pytest

from pvstream.console import pages
from pvstream.console.data.lake import Lake
from pvstream.records.alarm import RESOLVED, event_of
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.status import Status
from tests.console.homes import NORTH, ODD, SOUTH, two_plants
from tests.plants import Plant, at


def charts(page):
    return [json.loads(unescape(figure)) for figure in re.findall("data-figure='(.*?)'", page.raise_for_status().text)]


def midday(series, name, day):
    return series[name][series["time"].index(at(day, "12:00").strftime("%Y-%m-%dT%H:%M:%SZ"))]


def test_the_fleet_is_ordered_by_money_and_its_estimate_is_near_the_true_loss(get, filled):
    fleet = get("/fleet")
    string, outage = fleet["needs_a_person"]["items"]
    assert (string["id"], outage["id"]) == (filled.string, filled.south)
    assert outage["lost_kwh"] > string["lost_kwh"]  # but its price is lower
    healthy = Plant(1)
    for alarm, share, since in ((string, 0.25, at(19, "10:00")), (outage, 1, at(20, "12:00"))):
        assert alarm["lost_kwh"] == pytest.approx(
            share * healthy.frame.p_ac[healthy.rows(None, since)].sum() / 12_000, 0.1
        )
    assert string["lost_money"] == pytest.approx(0.2 * string["lost_kwh"])
    assert not fleet["detector"]["running"]
    assert fleet["detector"]["newest_reading"] == "2026-05-22T23:55:00Z"


def test_plants_are_searched_filtered_and_paged(get):
    def found(**query):
        return [plant["id"] for plant in get("/fleet", **query)["plants"]["items"]]

    assert found(q="SECRET-S2") == found(q="south", health="") == [SOUTH]
    assert found(q="' OR 1=1 --") == found(health="healthy") == []
    assert found(limit=1) + found(limit=1, offset=1) == found()
    assert sorted(found()) == sorted([NORTH, SOUTH])


def test_a_plant_whose_readings_are_not_judged_is_named_and_is_not_healthy(console, get, technician):
    quiet = Plant(1, 1, "quiet", start=at(21))
    register(console.tables, quiet.registry)
    store_history(console.tables, quiet.table())
    models = console.tables.read("models")
    borrowed = [row | {"plant_id": "quiet", "array_id": "a1"} for row in models.to_pylist() if row["array_id"] == "a3"]
    console.tables.write("models", models.from_pylist(borrowed, models.schema))
    assert get("/plant", plant_id="quiet")["plant"]["health"] == "healthy"
    Status(judged_share=0.6, late=1234, low_shares={"quiet": 0.25, NORTH: 0.5}).save(console.home)
    assert get("/plant", plant_id="quiet")["plant"]["health"] == "not_judged"
    admin = console.user("admin")
    for words in ("partly blind", "60.0% judged", "1,234 late or repeated", "quiet</a> 25.0%"):
        assert words in admin.get("/").text
    assert "Only 25.0% of this plant" in admin.get("/plant", params={"plant_id": "quiet"}).text
    assert technician.get("/api/v1/detector").json()["low_shares"] == {NORTH: 0.5}
    assert "quiet" not in technician.get("/").text


def test_what_the_stream_writes_shows_at_once(console, get, filled):
    assert get("/fleet")["needs_a_person"]["total"] == 2
    alarm = next(event.data for event in stored_events(console.tables) if event.data.alarm_id == filled.south)
    alarm.sequence += 9
    store_events(console.tables, [event_of(alarm, RESOLVED, at(25).to_pydatetime())])
    store_history(console.tables, Plant(1, 1, NORTH, start=at(25)).table())
    with console.tables.writing("alarms"):
        console.tables.open("alarms").optimize.compact()
    fleet = get("/fleet")
    assert [alarm["id"] for alarm in fleet["needs_a_person"]["items"]] == [filled.string]
    assert {plant["id"]: plant["health"] for plant in fleet["plants"]["items"]}[SOUTH] == "no_data"


def test_an_alarm_shows_the_array_below_its_band_and_its_sibling_within_it(get, filled):
    view = get(f"/alarms/{filled.string}")
    proof = view["proof"]
    series = proof["series"] | {"sibling": proof["sibling_p_ac"]}
    assert [proof["sibling"]] == view["evidence"]["reference"]
    assert midday(series, "low", 18) < midday(series, "p_ac", 18) < midday(series, "high", 18)
    assert midday(series, "p_ac", 19) < midday(series, "low", 19) < midday(series, "sibling", 19)
    assert (midday(series, "ir", 19), midday(series, "vr", 19)) == pytest.approx((0.75, 1), abs=0.02)
    fired = series["time"].index(view["fired"])
    assert series["expected"][fired] == pytest.approx(view["evidence"]["expected_w"], 0.02)


def test_an_arrays_curve_runs_through_its_healthy_points_and_its_hours_are_the_plants_own(get):
    view = get("/array", plant_id=NORTH, array_id=ODD, days=2)
    ratio, hours = view["ratio"], view["hours"]
    over = np.divide(ratio["ra"], np.interp(ratio["poa_global"], ratio["curve_poa_global"], ratio["curve_ra"]))
    flagged = np.array(ratio["flagged"])
    assert (np.median(over[~flagged]), np.median(over[flagged])) == pytest.approx((1, 0.75), abs=0.01)
    day = hours["dates"].index("2026-05-20")
    before, after = (hours["values"][hours["hours"].index(hour)][day] for hour in (11, 12))  # 10:00Z is noon there
    assert after / before == pytest.approx(0.75, abs=0.03)
    assert view["series"]["time"][0] == "2026-05-20T22:00:00Z"
    assert view["quality"]["availability"] == 1


def test_a_plants_losses_add_up_and_its_heatmap_marks_the_outage(get):
    view = get("/plant", plant_id=NORTH)
    total, arrays = view["total"], {array["id"]: array for array in view["arrays"]["items"]}
    readings = two_plants()[1].to_pandas().query("plant_id == @NORTH")
    assert total["energy_kwh"] == pytest.approx(readings.p_ac.sum() / 12_000, 0.005)
    assert total["pr"] == pytest.approx(readings.p_ac.sum() / 5 / readings.poa_global.sum(), 0.005)
    assert sum(view["losses"].values()) == pytest.approx(total["expected_kwh"] - total["energy_kwh"])
    assert list(arrays)[:2] == ["a2", ODD]
    assert [arrays[name]["health"][view["dates"].index("2026-05-18")] for name in ("a2", "a3")] == ["alarm", "ok"]


def test_times_are_the_plants_own_and_charts_have_units_and_show_ids_as_text(technician, filled):
    alarm = technician.get(f"/alarms/{filled.string}")
    assert "20\xa0May\xa02026, 12:00\xa0CEST" in alarm.text
    assert "default-src 'self'" in alarm.headers["content-security-policy"]
    assert charts(alarm)[0]["layout"]["shapes"][0]["x0"] == "2026-05-20 12:00"
    query = {"plant_id": NORTH, "array_id": ODD}
    figures = charts(alarm) + [f for path in ("/array", "/plant") for f in charts(technician.get(path, params=query))]
    assert len(figures) >= 10
    assert "<script>" not in json.dumps(figures)
    titles = {axis["title"]["text"] for f in figures for name, axis in f["layout"].items() if name[1:5] == "axis"}
    assert {title for title in titles if not re.search(r"\(.+\)", title)} == {"", "Array"}


@pytest.mark.parametrize("stored", ["nothing", "arrays", "readings"])
def test_a_page_with_nothing_to_show_says_what_to_do(bare, stored):
    admin, plant = bare.start().user("admin"), Plant(2, 1, pdc0=None, latitude=None, longitude=None)
    if stored != "nothing":
        register(bare.tables, plant.registry)
    if stored == "readings":
        store_history(bare.tables, plant.without("poa_global").table())
    query = {} if stored == "nothing" else {"plant_id": "north", "array_id": "a1"}
    paths = {route.path for route in pages.router.routes if "{" not in route.path} - {"/welcome"}
    said = {path: admin.get(path, params=query) for path in paths - (set() if query else {"/plant", "/array", "/trip"})}
    assert {path for path, page in said.items() if page.status_code != 200} == set()
    assert "pvstream analyze" in said["/work"].text
    assert ("Import your exports" if stored == "nothing" else "start <code>pvstream detect") in said["/"].text
    assert "Healthy</span>" not in said["/plants"].text.rpartition("Worst first")[2]


def test_a_bad_request_gets_one_sentence(technician):
    for query, said in (
        ({"last": "soon"}, "last: Input should be a valid date"),
        ({"first": "2026-05-09", "last": "2026-05-01"}, "must not end before it starts"),
        ({"limit": 0}, "limit: "),
        ({"plant_id": "a\0"}, "control character"),
    ):
        for path in ("/plant", "/api/v1/plant"):
            response = technician.get(path, params={"plant_id": NORTH} | query)
            assert (response.status_code, said in response.text) == (422, True)


def test_the_cache_stays_within_its_room(console):
    lake, reads = Lake(console.tables, 1), []
    for key in (1, 2, 1, 3, 1, 2):
        lake.kept(key, lambda key=key: reads.append(key) or pa.table({"400 kB": np.zeros(50_000)}))
    assert reads == [1, 2, 3, 2]
