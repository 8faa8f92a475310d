import pyarrow.compute as pc
import pytest

from pvstream.detection.fleet import topic_silent
from pvstream.errors import PvstreamError
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.readings import ARRIVED, commit, listing, merge_small, store_history, write_new
from pvstream.store.tables import FORMAT_PROPERTY, Tables
from tests.plants import Plant, at


@pytest.fixture
def tables(tmp_path):
    return Tables(tmp_path / "a home").create()


def test_the_first_reading_for_an_array_and_time_stays(tables):
    first, second = Plant(2, days=2), Plant(3, days=3).set(None, at(0), p_ac=-1)
    assert store_history(tables, first.table()) == 2 * 576
    assert store_history(tables, second.table()) == 3 * 864 - 2 * 576
    stored = tables.read("readings").to_pandas()
    assert ((stored.p_ac == -1) == ((stored.array_id == "a3") | (stored.time >= at(2)))).all()


def test_a_days_file_count_stays_bounded_however_many_batches_write(tables):
    readings, most = Plant(1, days=1).table(), 0
    for row in range(120):
        stored = listing(tables)
        commit(tables, written := write_new(tables, readings[max(0, row - 1) : row + 1], stored, ARRIVED))
        merge_small(tables, stored + written)
        most = max(most, len(listing(tables)))
    assert most < 50
    assert tables.read("readings", columns=readings.column_names).sort_by("time").equals(readings[:120])


def test_events_are_stored_once_and_come_back_exactly(tables):
    events = Plant(days=1).scale("a1 a2", at(0, "10:00"), at(0, "12:00"), current=0).events()
    store_events(tables, events[:1])
    store_events(tables, events)
    assert stored_events(tables) == events
    assert tables.read("alarms")["array_ids"].to_pylist() == [["a1", "a2"]] * 2


def test_a_table_from_a_later_release_is_refused(tables):
    tables.open("alarms").alter.set_table_properties({FORMAT_PROPERTY: "2"}, raise_if_not_exists=False)
    with pytest.raises(PvstreamError, match="alarms table has format 2, newer than 1: upgrade"):
        Tables(tables.home).create()


def test_alarms_can_be_filtered_and_added_to_after_their_files_are_merged(tables):
    events = [topic_silent(6_000_000 + n, 6_000_006 + n) for n in range(40)]
    own = Plant(days=1).scale("a1", at(0, "10:00"), at(0, "12:00"), current=0).events()
    for event in [own[0], *events, own[1], events[0]]:
        store_events(tables, [event])
    assert len(tables.open("alarms").file_uris()) < 20
    assert stored_events(tables, pc.field("plant_id").isin(["north"])) == own
    assert stored_events(tables, pc.field("plant_id").is_null()) == events
    assert stored_events(tables, ~pc.field("id").isin([event.id for event in events])) == own
