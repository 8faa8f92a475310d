"""The nightly clock's tables. A night is done once its version is in `nights`."""

from collections import defaultdict

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.models.model import version_of
from pvstream.nightly.expected import WITNESSED, newest
from pvstream.records.alarm import Event, decode, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY, time_of
from pvstream.store.models import versions
from pvstream.store.tables import Tables


def nights(tables: Tables) -> list[int]:
    """The as-of tick of each stored night, in order."""
    return versions(tables, "nights")


def of_plants(fleet: Fleet) -> pc.Expression:
    """As a range, which statistics can rule out."""
    return (pc.field("plant_id") >= fleet.plant_ids[0]) & (pc.field("plant_id") <= fleet.plant_ids[-1])


def read_night(tables: Tables, as_of: int, fleet: Fleet, *columns: str) -> pa.Table:
    """At least these plants' arrays, with their ids."""
    where = (pc.field("version") == version_of(as_of)) & of_plants(fleet) & pc.field("array_id").is_valid()
    return tables.read("nights", None, ["plant_id", "array_id", *columns], where)


def night_notes(tables: Tables) -> dict[str, list[str]]:
    """From the last night: each reason for having no other plant as a witness, and the plants that it holds for."""
    found: dict[str, set[str]] = defaultdict(set)
    for night in nights(tables)[-1:]:
        noted = (pc.field("version") == version_of(night)) & pc.field("note").is_valid()
        for row in tables.read("nights", None, ["plant_id", "note"], noted).to_pylist():
            found[row["note"]].add(row["plant_id"])
    return {note: sorted(found[note]) for note in sorted(found)}


def unsent_events(tables: Tables, as_of: int) -> list[Event]:
    """That night's events which the alarms table lacks."""
    where = (pc.field("version") == version_of(as_of)) & pc.field("event").is_valid()
    events = in_order(map(decode, tables.read("nights", None, ["event"], where)["event"].to_pylist()))
    stored = set(tables.read("alarms", None, ["id"], pc.field("time") >= time_of(as_of))["id"].to_pylist())
    return [event for event in events if event.id not in stored]


def read_witnessed(tables: Tables, fleet: Fleet, start: int, stop: int) -> pa.Table:
    """At least these plants' days that touch these ticks, each as it was last judged."""
    days = (pc.field("start") > time_of(start - TICKS_PER_DAY)) & (pc.field("start") < time_of(stop))
    where = (pc.field("version") >= version_of(start)) & days & of_plants(fleet)
    return newest(tables.read("witnessed", None, WITNESSED.names, where).cast(WITNESSED))
