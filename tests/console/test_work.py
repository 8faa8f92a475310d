import csv
import io
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest

from pvstream.store.silences import silences
from tests.console.homes import NORTH, ODD, SOUTH
from tests.plants import at


def act(client, case_id, action, **body):
    return client.post(f"/api/v1/cases/{case_id}/{action}", json=body)


def test_a_job_is_recognized_assigned_and_solved_and_each_step_is_recorded(console, technician, get, filled):
    console.user("technician", [SOUTH], "sam")
    assert "no technician or admin of this plant" in act(technician, filled.string_job, "assign", assignee="sam").text
    act(technician, filled.string_job, "assign", assignee="tess")
    act(technician, filled.string_job, "acknowledge")
    assert [case["id"] for case in get("/cases", assignee="tess")["items"]] == [filled.string_job]
    case = act(technician, filled.string_job, "solve").json()
    assert [step["action"] for step in case["actions"]] == ["assigned it", "acknowledged it", "solved it"]
    assert case["recovery"]["state"] == "waiting"
    assert "tess has already closed this" in act(technician, filled.string_job, "false").text
    jobs = {job["id"]: job["handling"] for job in get("/recommendations")["items"]}
    assert (jobs[filled.string_job], jobs[filled.south_job]) == ("solved", "new")
    assert "Solved</span>" in technician.get("/work/cases?state=closed").text


def test_the_days_after_a_repair_show_whether_it_worked(technician, get, filled):
    assert "between the fault's start" in act(technician, filled.repaired, "solve", at="2026-05-01T11:00").text
    mended = act(technician, filled.repaired, "solve", at="2026-05-19T11:00").json()
    assert mended["closed_at"] == "2026-05-19T09:00:00Z"
    assert mended["recovery"]["state"] == "back"
    assert mended["recovery"]["before"] < 0.3 < 0.98 < mended["recovery"]["after"]
    unmended = act(technician, filled.string, "solve", at="2026-05-20T18:00").json()["recovery"]
    assert (unmended["state"], unmended["after"]) == ("not_back", pytest.approx(0.75, abs=0.02))
    assert filled.string in [alarm["id"] for alarm in get("/alarms")["items"]]


def test_a_false_alarm_leaves_the_list_and_counts_against_its_kind_until_it_is_reopened(technician, get, filled):
    act(technician, filled.string, "false", reason="All strings measured the same")
    act(technician, filled.repaired, "false")
    listed = get("/alarms")
    assert [alarm["id"] for alarm in listed["items"]] == [filled.south]
    assert {row["kind"]: row["share"] for row in listed["false_by_kind"]} == {"open_string": 1, "outage": 0.5}
    act(technician, filled.string, "reopen")
    assert get("/alarms")["total"] == 2


def test_accepting_a_new_normal_changes_that_array_alone_but_an_outage_is_never_normal(console, technician, filled):
    before = console.tables.read("arrays").to_pylist()
    assert act(console.user("admin"), filled.south, "accept").status_code == 409
    assert act(technician, filled.string, "accept").json()["handling"] == "accepted"
    relearned = {"relearn_from": at(21, "23:55")}
    assert console.tables.read("arrays").to_pylist() == [a | relearned if a["array_id"] == ODD else a for a in before]


def test_planned_maintenance_is_a_silence_in_the_plants_own_time(console, technician, get):
    plan = {"plant_id": NORTH, "array_id": ODD, "start": "2026-07-01T08:00", "end": "2099-01-01T08:00", "reason": "r"}
    assert "end after" in technician.post("/api/v1/maintenance", json=plan | {"end": plan["start"]}).text
    window = technician.post("/api/v1/maintenance", json=plan).json()
    [silence] = silences(console.tables)
    assert (silence.start, silence.author) == (datetime(2026, 7, 1, 6, tzinfo=UTC), "tess")
    technician.delete(f"/api/v1/maintenance/{window['id']}")
    technician.post("/api/v1/maintenance", json=plan | {"start": (datetime.now(UTC) - timedelta(1)).isoformat()})
    assert [(alarm["plant_id"], alarm["silenced"]) for alarm in get("/alarms")["items"]] == [
        (SOUTH, False),
        (NORTH, True),
    ]
    assert "Under way" in technician.get("/work/maintenance").text


def test_a_note_and_its_file_stay_as_they_were_given_and_are_never_run(technician, filled):
    text, name = "<img src=x onerror=1>'); DROP TABLE notes; --\n=1+1 é", "..\\a;é <b>.html"
    notes = f"/api/v1/cases/{filled.string}/notes"
    [note] = technician.post(notes, data={"text": text}, files={"file": (name, b"<script>")}).json()["notes"]
    assert (note["text"], note["author"]) == (text, "tess")
    page = technician.get(f"/alarms/{filled.string}").text
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    file = technician.get(f"/api/v1/files/{note['id']}")
    assert (file.content, file.headers["content-type"]) == (b"<script>", "application/octet-stream")
    assert file.headers["content-disposition"] == f"attachment; filename*=UTF-8''{quote('a;é <b>.html')}"
    assert technician.post(notes, data={"text": " "}).status_code == 422
    assert technician.post(notes, data={"text": "\0"}).status_code == 422


def test_an_upload_over_the_limit_is_refused_and_nothing_is_kept(technician, get, filled):
    def upload(megabytes):
        return technician.post(f"/api/v1/cases/{filled.string}/notes", files={"file": ("f", bytes(megabytes << 20))})

    assert (upload(2).status_code, upload(21).status_code) == (201, 413)
    unannounced = (b" " * 100_000 for _ in range(11))
    assert technician.post("/api/v1/readings", content=unannounced).status_code == 413
    assert len(get(f"/cases/{filled.string}")["notes"]) == 1


def test_a_report_has_the_seven_categories_and_keeps_to_its_period(get):
    def sheets(**query):
        report = get("/report", plant_id=NORTH, **query)
        assert len(report["categories"]) == 7
        return {sheet["name"]: sheet for category in report["categories"] for sheet in category["sheets"]}

    whole, early = sheets(), sheets(first="2026-05-01", last="2026-05-19", limit=1, quality=True)
    assert [row[:2] for row in whole["inverter_incidents"]["rows"]] == [["a2", "shutdown"]]
    assert [row[:2] for row in whole["field_incidents"]["rows"]] == [[ODD, "string_drop"]]
    assert (whole["alarms"]["total"], early["alarms"]["total"], early["field_incidents"]["total"]) == (2, 1, 0)
    assert (len(early["arrays"]["rows"]), early["arrays"]["total"]) == (1, 4)
    assert sheets(first="2025-01-01", last="2025-01-31")["field_incidents"]["empty"].startswith("Not assessed")


@pytest.mark.parametrize("path", ["/report.csv", "/registry.csv"])
def test_no_cell_of_an_export_is_a_formula(technician, path):
    response = technician.get(f"/api/v1{path}", params={"plant_id": NORTH})
    rows = csv.reader(io.StringIO(response.content.decode("utf-8-sig")), quoting=csv.QUOTE_NONNUMERIC)
    texts = {cell for row in rows for cell in row if isinstance(cell, str)}
    assert {f"'{NORTH}", f"'{ODD}"} <= texts
    assert [text for text in texts if text.startswith(("=", "+", "-", "@"))] == []
    assert not set('"<>/') & set(response.headers["content-disposition"])


def test_an_alarm_and_its_recommendation_are_one_thing_to_acknowledge(technician, get, filled):
    act(technician, filled.string, "acknowledge")
    job, alarm = get(f"/recommendations/{filled.string}")["job"], get(f"/alarms/{filled.string}")["alarm"]
    assert (job["handling"], job["start"]) == ("recognized", alarm["since"])
    for page in ("work", "alarms"):
        assert "<h1>Open string</h1>" in technician.get(f"/{page}/{filled.string}").text
