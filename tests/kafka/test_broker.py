import json
import time

import psutil
import pytest

from pvstream.kafka.topics import read_topic
from tests.plants import Plant, at

pytestmark = pytest.mark.stack


def test_the_broker_listens_on_loopback_alone(broker):
    listening = [c.laddr for c in psutil.Process(broker.process.pid).net_connections() if c.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_a_busy_port_gets_one_sentence(broker, cli, tmp_path):
    said = cli("broker", "--port", broker.port, "--home", tmp_path, code=1)
    assert said.startswith(f"Port {broker.port} is busy")
    assert said.count("\n") == 1


def test_replay_publishes_the_span_at_the_pace_asked(stack, cli, tmp_path):
    data, began = Plant(2, days=1).write(tmp_path / "data"), time.monotonic()
    cli("replay", data, "--from", at(0, "10:00").isoformat(), "--to", at(0, "10:15").isoformat(), "--speed", 600)
    assert time.monotonic() - began >= 1
    sent = [r for values in read_topic(stack, stack.topics.readings) for value in values for r in json.loads(value)]
    assert [reading["time"][11:16] for reading in sent] == ["10:00", "10:00", "10:05", "10:05", "10:10", "10:10"]
