"""Whatever befalls the job, its tables and topic end as an undisturbed run leaves them."""

import random
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow.compute as pc
import pyspark
import pytest

from pvstream.java.runtime import java
from pvstream.kafka.broker import Broker, free_port
from pvstream.records.time import TICKS_PER_DAY, iso, time_of
from pvstream.settings import load
from pvstream.store.models import read_models, refits
from pvstream.store.readings import listing
from pvstream.store.status import Status
from tests.chaos.rig import Rig, until

pytestmark = pytest.mark.stack


@pytest.fixture
def rig(stack, tmp_path):
    rig = Rig(stack, tmp_path / "job.log")
    yield rig
    rig.close()


def crash_after_kafka(rig):
    """Between the alarm's write to Kafka and its write to Delta, which is held up by taking the table's lock."""
    with rig.tables.writing("alarms"):
        event = rig.publish_through_next_event()
        until(lambda: event.id in rig.on_topic())
        assert event not in rig.stored()
        rig.kill()


def crash_before_readings(rig):
    with rig.tables.writing("readings"):
        event = rig.publish_through_next_event()
        until(lambda: event in rig.stored())
        rig.kill()


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.chaos)])
def test_kill_9(rig, kills):
    rng = random.Random(0)
    for n in range(kills):
        rig.start()
        if n % 5 == 4:  # while it starts, or repeats the batch that the last kill cut short
            time.sleep(rng.uniform(5, 20))
            rig.kill()
            continue
        rig.publish(1)
        rig.settle()
        if n % 5 < 2:
            (crash_after_kafka, crash_before_readings)[n % 5](rig)
        else:
            rig.publish_through_next_event()
            time.sleep(rng.uniform(0.3, 2.5))
            rig.kill()
    rig.publish(TICKS_PER_DAY)
    assert rig.pvstream("detect", "--once").wait() == 0
    rig.check()


@pytest.mark.chaos
def test_the_broker_is_down_for_a_minute(stack, tmp_path, monkeypatch):
    broker = Broker(tmp_path / "kafka", load(broker_port=free_port()))
    monkeypatch.setenv("PVSTREAM_KAFKA", broker.settings.servers)
    with broker:
        rig = Rig(load(), tmp_path / "job.log")
        try:
            rig.start()
            rig.publish(100)
            rig.settle()
            rig.publish(60)
            time.sleep(0.7)
            broker.process.kill()
            broker.stop()
            time.sleep(60)
            assert Status.load(rig.tables.home).kafka_error
            broker.start()
            rig.publish(300)
            rig.settle()
            rig.check()
        finally:
            rig.close()


def _executors():
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):  # it has just ended
            found += [process] * ("CoarseGrainedExecutorBackend" in str(process.cmdline()))
    return found


@pytest.mark.chaos
def test_an_executor_is_killed_on_a_cluster_of_two_workers(rig, tmp_path):
    spark, port = Path(pyspark.__file__).parent, free_port()
    variables = {"SPARK_HOME": str(spark), "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_SCALA_VERSION": "2.13"}
    daemon = [java(), "-Xmx256m", "-Dspark.master.rest.enabled=false", "-cp", spark / "jars" / "*"]
    listen = ["--host", "127.0.0.1", "--webui-port", 0]
    rig.launch(*daemon, "org.apache.spark.deploy.master.Master", *listen, "--port", port, **variables)
    for n in range(2):
        options = ["--cores", 1, "--memory", "1g", "--work-dir", tmp_path / f"worker{n}", f"spark://127.0.0.1:{port}"]
        rig.launch(*daemon, "org.apache.spark.deploy.worker.Worker", *listen, *options, **variables)
    rig.start("--master", f"spark://127.0.0.1:{port}", SPARK_LOCAL_IP="127.0.0.1")
    until(lambda: len(_executors()) == 2)
    rig.publish(110)
    rig.settle()

    with rig.tables.writing("readings"):  # the batch is judged, and its rows to store are held by the executors
        event = rig.publish_through_next_event()
        until(lambda: event in rig.stored())
        victim = _executors()[0]
        victim.kill()
    rig.settle()
    rig.publish(300)
    until(lambda: len(_executors()) == 2)
    time.sleep(0.5)
    next(executor for executor in _executors() if executor != victim).kill()
    rig.publish(100)
    rig.settle()
    rig.check()


def _refit(rig, as_of, **variables):
    return rig.pvstream("refit", "--as-of", iso(time_of(as_of)), **variables)


def _models(rig, as_of):
    return {as_of: read_models(rig.tables, rig.days.fleet, "witness", as_of, pc.scalar(True))}


@pytest.mark.chaos
def test_a_refit_lands_between_a_crash_and_its_retry(rig):
    """It is valid from before the batch that crashed, which must still be repeated with the models that it had."""
    rig.start()
    rig.publish(TICKS_PER_DAY + 90)
    rig.settle()
    crash_after_kafka(rig)
    as_of, crashed_at = rig.days.start + TICKS_PER_DAY, rig.sent
    assert _refit(rig, as_of).wait() == 0
    rig.start()
    rig.settle()
    assert rig.days.events(crashed_at, _models(rig, as_of)) != rig.days.events(crashed_at)
    rig.check()
    rig.publish(TICKS_PER_DAY)
    rig.settle()
    rig.check({crashed_at: _models(rig, as_of)[as_of]})


@pytest.mark.chaos
def test_a_refit_is_killed_halfway(rig):
    rig.start()
    rig.publish(TICKS_PER_DAY)
    rig.settle()
    as_of, folder = rig.sent, Path(rig.tables.path("models"))
    refit, written = _refit(rig, as_of), set(folder.iterdir())
    until(lambda: set(folder.iterdir()) - written)  # it has begun to write, and has not committed
    rig.kill(refit)
    assert refits(rig.tables) == [rig.days.start]
    assert _refit(rig, as_of).wait() == 0
    assert rig.tables.dataset("models").count_rows() == 3 * len(rig.days.arrays)
    rig.publish(TICKS_PER_DAY)
    rig.settle()
    rig.check(_models(rig, as_of))


@pytest.mark.chaos
def test_compaction_and_vacuum_run_while_the_stream_writes_and_a_reader_reads(rig):
    rig.start(PVSTREAM_STREAM__TRIGGER_SECONDS="0")
    while rig.sent < rig.days.start + TICKS_PER_DAY + 80:
        rig.publish(6)
        rig.settle()
    before, as_of = set(Path(rig.tables.path("readings")).glob("date=*/arrived-*")), rig.days.stop + TICKS_PER_DAY
    assert len(before) > 60 > len(listing(rig.tables, time_of(rig.days.start).date(), time_of(rig.days.start).date()))
    nightly = _refit(rig, as_of, PVSTREAM_RETENTION__HISTORY_HOURS="0")
    while nightly.poll() is None:
        rig.publish(2)
        rig.settle()
        assert rig.pvstream("alarms").wait() == 0
    assert nightly.returncode == 0
    [sorted_day] = listing(rig.tables, time_of(rig.days.start).date(), time_of(rig.days.start).date())
    assert sorted_day.is_sorted
    assert [path for path in before if path.exists() and str(sorted_day.day) in str(path)] == []
    rig.check()
