"""Three real brokers, with replication 3 and min.insync.replicas 2. None of pvstream's processes is started twice."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from pvstream.errors import PvstreamError
from pvstream.kafka.broker import HOST, Broker, free_port
from pvstream.kafka.topics import admin_of, reaching, topic_configs
from pvstream.settings import load
from pvstream.store.alarms import stored_events
from pvstream.store.status import Status
from tests.chaos.rig import until
from tests.chaos.system import HOURS, System, undisturbed

pytestmark = [pytest.mark.stack, pytest.mark.chaos]
NODES = (1, 2, 3)
KILLED, RESTARTED = {8: 1, 11: 2, 14: 3}, {32: 1, 35: 2, 38: 3}
"""The node that goes in each of these hours, when alarms open and end. It stays away for two."""


class Node(Broker):
    """Both broker and controller, so the active controller and the group's coordinator have their turn to go too."""

    def __init__(self, home, number, controllers):
        port = free_port()
        properties = {
            "node.id": number,
            "controller.quorum.voters": ",".join(f"{n}@{HOST}:{own}" for n, own in controllers.items()),
            "listeners": f"PLAINTEXT://{HOST}:{port},CONTROLLER://{HOST}:{controllers[number]}",
            "default.replication.factor": 3,
            "offsets.topic.replication.factor": 3,
            "min.insync.replicas": 2,
        }
        super().__init__(home, load(broker_port=port), **properties)

    def _start(self):
        config = self._configure().name
        if not (self.folder / "data").exists():
            assert not self._launch("kafka.tools.StorageTool", "format", "--cluster-id=chaos", "-c", config).wait()
        self.process = self._launch("kafka.Kafka", config)

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


def partitions(topic):
    with suppress(PvstreamError), reaching(load()), closing(admin_of(load())) as admin:
        return admin.describe_topics([topic])[0]["partitions"]
    return []


def in_sync():
    time.sleep(0.5)
    topics = load().topics
    found = [*partitions(topics.readings), *partitions(topics.alarms)]
    return [len(partition["isr_nodes"]) for partition in found] == [len(NODES)] * 2 * topics.partitions


@pytest.fixture
def cluster(stack, tmp_path, monkeypatch):
    controllers = {number: free_port() for number in NODES}
    nodes = {number: Node(tmp_path / f"node{number}", number, controllers) for number in NODES}
    try:
        for node in nodes.values():
            node.start()
        until(lambda: all(node.listens() for node in nodes.values()))
        yield nodes
    finally:
        for node in nodes.values():
            if node.process:
                node.process.kill()
            node.stop()


def test_each_leader_is_killed_under_load_and_then_each_broker_is_restarted(cluster, cli, tmp_path, monkeypatch):
    expected = undisturbed(cli, monkeypatch, night=False)
    monkeypatch.setenv("PVSTREAM_KAFKA", ",".join(node.settings.servers for node in cluster.values()))
    monkeypatch.setenv("PVSTREAM_TOPICS__PARTITIONS", str(len(NODES)))

    def take_away(hour):
        node = cluster[number := (KILLED | RESTARTED)[hour]]
        if hour in KILLED:
            assert number in {partition["leader_id"] for partition in partitions(system.settings.topics.readings)}
            node.process.kill()
        node.stop()

    with closing(System(tmp_path, ballast=15)) as system, ThreadPoolExecutor(1) as pool:
        assert topic_configs(system.settings)[system.settings.topics.readings]["min.insync.replicas"] == "2"
        for hour in range(HOURS):
            going = pool.submit(take_away, hour) if hour in KILLED | RESTARTED else None
            system.begin_hour(hour)
            system.end_hour(hour)
            if going:
                going.result()
            if number := (KILLED | RESTARTED).get(hour - 1):  # two brokers must be enough
                system.settle()
                until(lambda: {event.id for event in stored_events(system.tables)} <= set(system.desk.ids))
                cluster[number].start()
            if hour + 1 in KILLED | RESTARTED:
                until(in_sync)
                system.settle()
        system.settle()
        system.check(expected)
        assert Status.load(system.tables.home).lost == 0
