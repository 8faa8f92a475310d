"""Retention, compaction and vacuum. Each step holds its table's lock, so it can run beside the stream."""

from datetime import timedelta

from pvstream.models.model import version_of
from pvstream.records.time import TICKS_PER_DAY, iso, time_of
from pvstream.settings.detector import Retention
from pvstream.store.models import versions
from pvstream.store.readings import commit, listing
from pvstream.store.tables import LAYOUTS, Tables


def expire(tables: Tables, as_of: int, keep: Retention) -> None:
    """Drop what is older than its retention. The newest refit before the cut stays, as it is still in force there."""
    if keep.readings_days:
        with tables.writing("readings"):
            commit(tables, [], listing(tables, last=time_of(as_of).date() - timedelta(days=keep.readings_days + 1)))
    for name, days in (("models", keep.models_days), ("nights", keep.models_days), ("witnessed", keep.readings_days)):
        with tables.writing(name):
            if days and (old := [tick for tick in versions(tables, name) if tick <= as_of - days * TICKS_PER_DAY][:-1]):
                tables.open(name).delete(f"version <= {version_of(old[-1])}")
    with tables.writing("rejects"):
        tables.open("rejects").delete(f"arrived < '{iso(time_of(as_of - keep.rejects_days * TICKS_PER_DAY))}'")


def vacuum(tables: Tables, keep: Retention) -> None:
    """Delete the files and log entries that no version of the last `history_hours` needs."""
    interval = f"interval {keep.history_hours} hours"
    wanted = {"delta.logRetentionDuration": interval, "delta.deletedFileRetentionDuration": interval}
    for name in LAYOUTS:
        with tables.writing(name):
            table = tables.open(name)
            if not wanted.items() <= table.metadata().configuration.items():
                table.alter.set_table_properties(wanted, raise_if_not_exists=False)
            tables.compact(name)
            if table.vacuum(keep.history_hours, dry_run=True, full=True):
                table.vacuum(keep.history_hours, dry_run=False, full=True)
            tables.open(name).cleanup_metadata()
