"""A home as release cae1130 left it, with a case for an alarm and another for its recommendation."""

import json
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from tests.console.homes import ODD, PASSWORD


@pytest.fixture
def old(bare):
    with tarfile.open(Path(__file__).with_name("release-console.tar.gz")) as archive:
        archive.extractall(bare.home, filter="data")
    client = bare.start().nobody(**{"X-CSRF-Token": "-"})
    client.post("/api/v1/session", json={"name": "tess", "password": PASSWORD}).raise_for_status()
    client.headers["X-CSRF-Token"] = client.get("/api/v1/session").json()["csrf"]

    def get(path, **query):
        return client.get(f"/api/v1/{path}", params=query).raise_for_status().json()

    return SimpleNamespace(client=client, get=get, **json.loads((bare.home / "answers.json").read_text()))


def test_each_fault_has_one_case_with_all_the_notes_files_and_states_of_its_two(bare, old):
    cases = {array: old.get(f"cases/{job_id}") for array, job_id in old.jobs.items()}
    assert set(old.jobs.values()).isdisjoint(old.alarms.values())
    assert cases == {array: old.get(f"cases/{alarm_id}") for array, alarm_id in old.alarms.items()}
    assert {
        array: (case["handling"], case["assignee"], [step["action"] for step in case["actions"]])
        for array, case in cases.items()
    } == {
        ODD: ("recognized", "tess", ["acknowledged it", "assigned it"]),
        "secret-s1": ("false", None, ["marked it false"]),
        "a2": ("solved", None, ["marked it false", "solved it"]),
    }
    assert cases["a2"]["closed_at"] == "2026-05-19T09:00:00Z"
    assert [note["text"] for case in cases.values() for note in case["notes"] if not note["file_name"]] == [
        "Switched off for roof work"
    ]
    notes = [(note["text"], old.client.get(f"/api/v1/files/{note['id']}").content) for note in cases[ODD]["notes"]]
    assert notes == [("On the alarm é", bytes(range(256))), ("On the job", b"F2")]
    assert [old.get("cases", state=state)["total"] for state in ("open", "closed")] == [1, 2]
    assert [fault["id"] for fault in old.get("faults")["items"]] == [old.alarms[ODD]]

    old.client.post(f"/api/v1/cases/{old.jobs['secret-s1']}/reopen").raise_for_status()
    bare.start().tables.open("recommendations").delete()
    assert old.get(f"cases/{old.jobs['secret-s1']}")["handling"] == "recognized"
    assert "On the job" in old.client.get(f"/work/{old.jobs[ODD]}").text


def missing(then, now, path=""):
    if isinstance(then, dict) and isinstance(now, dict):
        yield from (f"{path}/{name}" for name in then.keys() - now.keys())
        yield from (
            lost for name in then.keys() & now.keys() for lost in missing(then[name], now[name], f"{path}/{name}")
        )
    elif isinstance(then, list) and then and now:
        yield from missing(then[0], now[0], path)


def test_the_released_routes_answer_with_all_their_fields(old):
    for path, query, then in old.answers:
        assert list(missing(then, old.get(path, **query, last="2026-05-22"), path)) == []
    for page in ("/?q=south", "/alarms", "/work?state=ended", "/work/cases", f"/alarms/{old.alarms['a2']}", "/reports"):
        assert old.client.get(page).status_code == 200


def test_a_case_follows_its_recommendation_to_an_alarm_that_comes_later(console, technician, get, filled):
    jobs, events = (console.tables.read(name) for name in ("recommendations", "alarms"))
    ids = pc.if_else(pc.equal(jobs["id"], filled.string), "early", jobs["id"])
    early = jobs.set_column(jobs.column_names.index("id"), "id", ids)
    early = early.set_column(jobs.column_names.index("alarm_id"), "alarm_id", pa.nulls(len(jobs), "string"))
    console.tables.write("recommendations", early, "overwrite")
    console.tables.write("alarms", events.filter(pc.field("alarm_id") != filled.string), "overwrite")
    technician.post("/api/v1/cases/early/acknowledge").raise_for_status()
    console.tables.write("alarms", events, "overwrite")
    console.tables.write("recommendations", jobs, "overwrite")
    assert get(f"/alarms/{filled.string}")["alarm"]["state"] == "acknowledged"
    assert [case["id"] for case in get("/cases")["items"]] == [get("/cases/early")["id"]] == [filled.string]
