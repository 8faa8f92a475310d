"""The nightly clock on real Kafka, Spark and Delta."""

import pytest

from pvstream.kafka.topics import create_topics, read_events
from pvstream.records.alarm import encode, in_order
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.spark.nightly import nightly
from pvstream.store.alarms import stored_events
from pvstream.store.tables import Tables
from tests.nightly.roofs import Street

pytestmark = pytest.mark.stack


def test_nights_from_loaded_history_give_the_backtests_events_once_though_one_is_killed(stack, spark, cli, tmp_path):
    street = Street(4, days=28).with_ghi(4).scale(1, 20, 24, 0.5)
    assert "not in arrays.csv" not in cli("load", street.write(tmp_path / "data"))
    tables, settings, sent = Tables(stack.home), load(refit={"arrays_per_task": 2}), []

    def killed(events):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nightly(spark, tables, settings, tick_of(street.at(24)), killed)
    for day in (24, 24, 25, 24):
        nightly(spark, tables, settings, tick_of(street.at(day)), sent.extend)
    assert tables.open("nights").version() == 2
    create_topics(stack)
    assert "raised 1 alarm event" in cli("refit", "--as-of", f"{street.at(26):%Y-%m-%d}")
    sent += in_order(event for events in read_events(stack) for event in events)

    tested = street.nights(first=24).events
    assert list(map(encode, sent)) == list(map(encode, tested)) == list(map(encode, stored_events(tables)))
    assert [event.type.split(".")[-1] for event in sent] == ["opened", "resolved"]
    assert sent[0].data.visit
