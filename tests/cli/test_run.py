import json
import os
import re
import signal
import subprocess
import sys

import httpx
import pandas as pd
import psutil
import pytest

from pvstream.kafka.broker import free_port
from pvstream.settings import METHODS
from tests.plants import Plant, at

pytestmark = pytest.mark.stack


@pytest.mark.parametrize("method", METHODS)
def test_the_stream_and_the_backtest_write_the_same_events_and_a_second_run_resumes(
    stack, spark, cli, tmp_path, method
):
    data, live, tested = tmp_path / "data", tmp_path / "live.jsonl", tmp_path / "tested.jsonl"
    cli("simulate", data, "--arrays", 26, "--days", 18, "--seed", 3)
    flags = [data, "--from", "2026-05-16T08:00", "--method", method]
    cli("run", *flags, "--to", "2026-05-17T11:00", "--once")
    assert "Resuming at 2026-05-17T11:00" in cli("run", *flags, "--once", "--out", live)
    cli("backtest", *flags, "--out", tested)
    assert live.read_text() == tested.read_text() == cli("alarms", "--json")

    named = {
        (e["data"]["plant_id"], e["subject"], e["data"]["kind"]) for e in map(json.loads, live.open()) if "subject" in e
    }
    planted = pd.read_csv(data / "events.csv").query("start > '2026-05-16T08'")
    assert named >= set(zip(planted.plant_id, planted.array_id, planted.kind, strict=True)) != set()
    assert "holds another replay" in cli("run", data, "--from", "2026-05-10", "--once", code=2)


def test_the_demo_finds_its_faults_and_ctrl_c_stops_all_that_it_started(tmp_path):
    command = [sys.executable, "-m", "pvstream", "run", "--port", str(free_port())]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=tmp_path, **options) as run:
        said = ""
        while "Watching" not in said and (line := run.stdout.readline()):
            said += line
        children = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        said += run.communicate(timeout=90)[0]
    assert "Found 7 of 7, with 0 false dispatches" in said
    assert "Traceback" not in said
    assert "WARN" not in said
    alive = psutil.wait_procs(children, timeout=20)[1]
    assert len(children) >= 2
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []


def test_serve_ends_in_a_console_that_has_the_alarm_and_the_daily_jobs_work(stack, tmp_path, cli):
    plant = Plant(arrays=3, days=17).scale("a1", at(16, "10:00"), current=0.5)
    plant.set("a2", at(16, "12:00"), at(16, "14:00"), p_ac=1000.0, p_limit=1000.0, i_dc=2.4)
    command = [sys.executable, "-m", "pvstream", "run", plant.write(tmp_path / "data"), "--from", "2026-05-17"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*command, "--serve"], env=os.environ | {"PVSTREAM_CONSOLE__PORT": "0"}, **options) as run:
        try:
            said = ""
            while "Ctrl-C stops" not in said and (line := run.stdout.readline()):
                said += line
            url, secret = re.search(r"(http\S+)/welcome\?secret=(\S+)", said).groups()
            with httpx.Client(
                base_url=f"{url}/api/v1", headers={"X-CSRF-Token": "-"}, trust_env=False, timeout=60
            ) as api:
                api.post("/welcome", json={"secret": secret, "name": "ada", "password": "a few plain words"})
                fleet, work = api.get("/fleet").json(), api.get("/recommendations").json()
        finally:
            run.terminate()
        said += run.communicate(timeout=90)[0]
    assert (run.returncode, fleet["detector"]["running"]) == (0, True)
    assert [alarm["kind"] for alarm in fleet["needs_a_person"]["items"]] == ["open_string"]
    assert work["items"][0]["cause"] == "string_drop"
    assert said.index("The console is at") < said.index("open_string") < said.index("all the results")
    assert "curtailment" in cli("alarms")
    assert "curtailment" not in said
