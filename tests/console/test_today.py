"""Trips, the map, the owner's page, and what a plant can show."""

from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest
from msgspec.structs import replace

from pvstream.cli.analyze import analyze_home
from pvstream.nightly.backtest import Nights, nights_of
from pvstream.nightly.notes import notes
from pvstream.nightly.stored import remembered
from pvstream.records.alarm import RESOLVED, UPDATED, event_of
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet
from pvstream.records.schema import to_table
from pvstream.records.time import tick_of
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.registry import register
from tests.console.homes import NORTH, ODD, SOUTH, fill
from tests.plants import Plant, at


def go_on(console, alarm_id, type_=UPDATED, **changes):
    """The detector's next event about an alarm."""
    last = [event.data for event in stored_events(console.tables) if event.data.alarm_id == alarm_id][-1]
    alarm = replace(last, sequence=last.sequence + 1, **changes)
    store_events(console.tables, [event_of(alarm, type_, at(22).to_pydatetime())])


def trips(get):
    return {trip["plant_id"]: trip for trip in get("/today")["trips"]["items"]}


def test_a_trip_recovers_what_its_faults_would_lose_and_pays_for_one_drive(console, get, filled):
    north = trips(get)[NORTH]
    day = Plant(1, 22).frame.p_ac.sum() / 12_000 / 22
    assert list(trips(get)) == [NORTH, SOUTH]
    assert (north["recovers"], north["cost"]) == (pytest.approx(0.25 * day * 0.2 * 90, 0.1), 150)
    assert "string fuses" in north["bring"]

    second = next(event for event in stored_events(console.tables) if event.data.alarm_id == filled.string)
    store_events(
        console.tables,
        [event_of(replace(second.data, alarm_id="x", array_id="a3", visit=True), second.type, second.time)],
    )
    arrays = console.tables.read("arrays")
    column = arrays.schema.get_field_index("visit_cost")
    register(console.tables, arrays.set_column(column, "visit_cost", pa.array([40.0] * len(arrays))))
    both = trips(get)[NORTH]
    assert (both["faults"]["total"], both["cost"], both["bring"]) == (2, 40, north["bring"])
    assert both["recovers"] == pytest.approx(2 * north["recovers"], 0.15)


def test_an_alarm_that_asks_for_no_visit_is_only_looked_at(console, get, filled):
    go_on(console, filled.string, visit=False)
    assert list(trips(get)) == [SOUTH]
    assert [fault["id"] for fault in get("/today")["looks"]["items"]] == [filled.string]


def test_nobody_drives_to_a_fault_that_has_ended_since_the_daily_job(console, get, filled):
    go_on(console, filled.string, RESOLVED)
    assert get(f"/recommendations/{filled.string}")["job"]["state"] == "open"
    assert [fault["id"] for fault in get("/faults")["items"]] == [filled.south]
    assert get(f"/cases/{filled.string}")["fault"]["state"] == "ended"


def test_a_trip_goes_with_a_repair_or_maintenance_and_returns_if_the_repair_has_failed(technician, get, filled):
    case = f"/api/v1/cases/{filled.string}"
    technician.post(f"{case}/solve")
    assert (list(trips(get)), get("/today")["repaired"]) == ([SOUTH], 1)
    technician.post(f"{case}/reopen")
    technician.post(f"{case}/solve", json={"at": "2026-05-20T18:00"})
    assert [fault["state"] for fault in trips(get)[NORTH]["faults"]["items"]] == ["not_back"]
    start, end = (str(datetime.now(UTC) + timedelta(days)) for days in (-1, 1))
    technician.post("/api/v1/maintenance", json={"plant_id": NORTH, "start": start, "end": end, "reason": "r"})
    assert list(trips(get)) == [SOUTH]


def test_the_map_holds_each_plant_once_and_parts_them_as_it_is_enlarged(bare):
    client = bare.start(console={"map_tiles": "https://tiles.example.org/{z}/{x}/{y}.png"}).user("admin")
    arrays = [Array(f"p{n}", "a", latitude=45 + n // 100 / 20, longitude=5 + n % 100 / 10) for n in range(7000)]
    register(bare.tables, to_table([*arrays, Array("nowhere", "a")], ARRAY_SCHEMA))

    def counts(south, west, north, east):
        bounds = {"south": south, "west": west, "north": north, "east": east}
        return [marker["count"] for marker in client.get("/api/v1/map", params=bounds).json()["markers"]]

    assert counts(-90, -180, 90, 180) == [7000]
    assert (sum(whole := counts(44, 4, 50, 16)), 20 < len(whole) < 150) == (7000, True)
    assert counts(44.99, 4.99, 45.06, 5.11) == [1] * 4
    assert counts(0, 0, 0, 0) == counts(50, 16, 44, 4) == []
    page = client.get("/")
    assert "1 plant without a position" in page.text
    assert page.headers["content-security-policy"].endswith("img-src 'self' data: blob: https://tiles.example.org")
    assert "p6999" not in client.get("/work").text + client.get("/admin").text


def test_the_owners_page_counts_what_a_repair_has_recovered(technician, get, filled):
    technician.post(f"/api/v1/cases/{filled.repaired}/solve", json={"at": "2026-05-19T11:00"})
    page, healthy = get("/report", plant_id=NORTH)["owner"], Plant(1)
    assert [loss["cause"] for loss in page["losses"]][:2] == ["shutdown", "string_drop"]
    assert [(task["array_ids"], task["name"]) for task in page["tasks"]] == [([ODD], "open_string")]
    [repair], since = page["repairs"], 0.2 * healthy.frame.p_ac[healthy.rows(None, at(19))].sum() / 12_000
    assert repair["state"] == "confirmed"
    assert 0.7 * since < repair["recovered"] <= 1.01 * since
    longer = get("/report", plant_id=NORTH, first="2026-04-21", last="2026-05-22")["owner"]
    assert (longer["array_days"], longer["unassessed"]["not analysed"]) == (4 * 32, 4 * 10)


def test_a_plant_says_what_it_sends_and_what_would_show_more(get):
    sight = get("/plant", plant_id=NORTH)["sight"]
    assert sight["summary"] == (
        "Power, irradiance, and DC current and voltage, judged by its irradiance sensor and its other arrays."
    )
    assert sight["sharper"][0] == "With string currents we could name the string."


def test_a_plant_that_nothing_can_judge_never_looks_healthy(bare):
    sensed, roof = Plant(2, 6, minutes=30), Plant(1, 6, "roof", minutes=30).without("poa_global", "v_dc", "i_dc")
    readings = pa.concat_tables([sensed.table(), roof.table()]).sort_by("time")
    client, settings = bare.start().user("viewer"), bare.site.settings
    fill(settings, pa.concat_tables([sensed.registry, roof.registry]), readings, tick_of(at(5)), tick_of(at(6)))
    assert analyze_home(settings).failures == []
    rows = {row["id"]: row for row in client.get("/api/v1/fleet").json()["plants"]["items"]}
    assert (rows["north"]["health"], rows["north"]["output_total"]) == ("healthy", pytest.approx(1, abs=0.05))
    assert [rows["roof"][name] for name in ("health", "not_judged", "output_total")] == ["not_judged", 1, None]
    total = client.get("/api/v1/plant", params={"plant_id": "roof"}).json()["total"]
    assert (total["energy_kwh"] > 0, total["expected_kwh"], total["lost_money"]) == (True, None, None)
    for page in ("/plants", "/plant?plant_id=roof", "/array?plant_id=roof&array_id=a1", "/reports?plant_id=roof"):
        assert "Not assessed" in client.get(page).raise_for_status().text


def test_a_lone_roof_names_its_neighbours_and_is_drawn_beside_those_that_the_user_may_see(bare):
    roofs = [Plant(1, 16, f"roof{n}", minutes=30).without("poa_global", "v_dc", "i_dc") for n in range(4)]
    arrays = pa.concat_tables(roof.registry for roof in roofs)
    readings, stop = pa.concat_tables(roof.table() for roof in roofs).sort_by("time"), tick_of(roofs[0].stop)
    client, settings = bare.start().user("viewer"), bare.site.settings
    fill(settings, arrays, readings, stop - 288, stop)

    def store(watch, positions, hearing):
        said = dict(zip(positions.tolist(), notes(watch, positions, hearing), strict=True))
        bare.tables.write("nights", remembered(watch, hearing.window.as_of, said, []))

    list(Nights(Fleet(arrays), settings).run(lambda *_: [readings], nights_of(stop - 288, stop, settings), [], store))
    sight = client.get("/api/v1/plant", params={"plant_id": "roof0"}).json()["sight"]
    assert sight["summary"] == "Power only, judged by 3 neighbours."
    assert any("DC current and voltage we could name the fault" in wish for wish in sight["sharper"])

    def beside(user):
        view = user.get("/api/v1/array", params={"plant_id": "roof0", "array_id": "a1"}).json()
        made = sum(filter(None, view["series"]["p_ac"]))
        return {other["plant_id"]: sum(filter(None, other["p_ac"])) / made for other in view["neighbours"]}

    assert beside(client) == pytest.approx({"roof1": 1, "roof2": 1, "roof3": 1}, abs=0.05)
    assert beside(bare.user("technician", ["roof0", "roof2"])).keys() == {"roof2"}
