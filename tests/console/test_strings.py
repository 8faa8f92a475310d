"""Strings in the console and the report: shown side by side, and counted in no total."""

from pvstream.cli.analyze import analyze_home
from pvstream.records.time import tick_of
from pvstream.settings import load
from tests.console.homes import fill
from tests.plants import at
from tests.strings import StringPlant


def test_a_dead_string_from_the_fleet_to_its_heatmap_and_its_job(bare):
    plant = StringPlant(days=9, minutes=15).scale_string("a2/s3", at(7, "11:00"), None, 0)
    settings = load(home=str(bare.home))
    fill(settings, plant.registry, plant.table(), tick_of(at(5)), tick_of(plant.stop))
    assert analyze_home(settings).failures == []
    client = bare.start().user("viewer")

    def get(path, **query):
        return client.get(f"/api/v1/{path}", params=query).raise_for_status().json()

    fleet, [job] = get("fleet"), get("recommendations")["items"]
    [alarm] = fleet["needs_a_person"]["items"]
    assert (fleet["arrays"], fleet["kwp"]) == (3, 15)
    assert (job["id"], job["array_ids"]) == (alarm["id"], ["a2/s3"])
    assert 0.7 < alarm["lost_kwh"] / job["lost_kwh"] < 1.4
    inverter = get("array", plant_id="north", array_id="a2", days=1)
    assert inverter["alarms"]["items"][0]["id"] == alarm["id"]
    grid = inverter["strings"]
    assert [round(row[12], 1) for row in grid["values"]] == [1, 1, 0, 1]
    report = get("report", plant_id="north")
    assert [array["id"] for array in report["summary"]["arrays"]["items"]] == ["a2", "a1", "a3"]
    assert report["strings"][1]["values"][2][-1] == 0
    for page in ("array?plant_id=north&array_id=a2/s3", f"alarms/{alarm['id']}", f"work/{job['id']}", "reports"):
        assert "of a2" in client.get(f"/{page}").raise_for_status().text
