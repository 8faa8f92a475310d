"""Writes release-console.tar.gz. Run it from a checkout of the release, so that the release does all the writing:

PYTHONPATH=. python PATH/TO/release_console.py PATH/TO/release-console.tar.gz
"""

import json
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from starlette.testclient import TestClient

from pvstream.cli.analyze import analyze_home
from pvstream.console.app import create_app
from pvstream.console.site import Site
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.store.people import accounts
from tests.console.homes import DAYS, NORTH, ODD, PASSWORD, fill, two_plants
from tests.plants import at

KEPT = ["console.db", "answers.json", *(f"tables/{name}" for name in ("arrays", "alarms", "recommendations", "daily"))]


def handle(client):
    """One fault is handled on both pages, one on the Work page alone, and one is closed on both."""
    alarms = {row["array_ids"][0]: row["id"] for row in client.get("alarms?state=all").json()["items"]}
    listed = (client.get(f"recommendations?state={state}").json()["items"] for state in ("open", "ended"))
    jobs = {row["array_ids"][0]: row["id"] for rows in listed for row in rows}
    for case_id, verb, request in (
        (alarms[ODD], "acknowledge", {}),
        (alarms[ODD], "notes", {"data": {"text": "On the alarm é"}, "files": {"file": ("a.png", bytes(range(256)))}}),
        (jobs[ODD], "assign", {"json": {"assignee": "tess"}}),
        (jobs[ODD], "notes", {"data": {"text": "On the job"}, "files": {"file": ("b.txt", b"F2")}}),
        (jobs["secret-s1"], "notes", {"data": {"text": "Switched off for roof work"}}),
        (jobs["secret-s1"], "false", {"json": {"reason": "On purpose"}}),
        (alarms["a2"], "false", {}),
        (jobs["a2"], "solve", {"json": {"at": "2026-05-19T11:00"}}),
    ):
        client.post(f"cases/{case_id}/{verb}", **request).raise_for_status()
    of_plant, of_array = {"plant_id": NORTH}, {"plant_id": NORTH, "array_id": ODD}
    asked = {key: {} for key in ("fleet", "detector", "alarms", "recommendations", "cases", "registry")}
    asked |= {"plant": of_plant, "report": of_plant, "array": of_array, f"alarms/{alarms[ODD]}": {}}
    asked |= {f"recommendations/{jobs[ODD]}": {}} | {f"cases/{name}": {} for name in (*alarms.values(), *jobs.values())}
    answers = [[path, query, shape(client.get(path, params=query).json())] for path, query in asked.items()]
    return {"alarms": alarms, "jobs": jobs, "answers": answers}


def shape(answer):
    """The names in an answer, with the first item for each list."""
    if isinstance(answer, dict):
        return {name: shape(value) for name, value in answer.items()}
    return [shape(item) for item in answer[:1]] if isinstance(answer, list) else None


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        fill(settings := load(home=home), *two_plants(), tick_of(at(15)), tick_of(at(DAYS)))
        analyze_home(settings)
        with closing(Site(settings)) as site:
            with site.people.begin() as db:
                accounts.set_password(db, accounts.add_user(db, "tess", "admin", None), PASSWORD)
            client = TestClient(create_app(site), "http://console/api/v1/", headers={"X-CSRF-Token": "-"})
            client.post("session", json={"name": "tess", "password": PASSWORD}).raise_for_status()
            client.headers["X-CSRF-Token"] = client.get("session").json()["csrf"]
            Path(home, "answers.json").write_text(json.dumps(handle(client)))
        with tarfile.open(sys.argv[1], "w:gz") as archive:
            for name in KEPT:
                archive.add(Path(home, name), name)
