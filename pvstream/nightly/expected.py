"""What the witnesses expected of each array, as rows of the `witnessed` table."""

import numpy as np
import pyarrow as pa

from pvstream.models.model import version_of
from pvstream.nightly.days import SLOT_TICKS, SLOTS
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.losses import LATE_DAYS
from pvstream.nightly.watch import Watch
from pvstream.records.fleet import Fleet
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, tick_of_micros

WITNESSED = pa.schema(
    [
        ("version", pa.int64()),  # the night's as-of time, as YYYYMMDDhhmm; of two rows for one day, the later counts
        ("plant_id", pa.string()),
        ("array_id", pa.string()),
        ("start", TIME),  # of these 24 hours
        ("witness", pa.string()),
        ("expected", pa.list_(pa.float32())),  # W, for each half-hour; NaN where the witness cannot tell
    ]
)
_SUNLIT = 0.5  # the weight from which a day's own shape vouches for it
_AS_USUAL = np.log(0.9)
_MOST_ERROR = 0.075  # of a day that no alarm covers: half of the loss that makes its health a warning


def expected_rows(watch: Watch, positions: np.ndarray, hearing: Hearing, since: int) -> pa.Table:
    """Rows for the days from the tick `since`, the days that late readings can change, and a new loss's days.

    Clear days tell only the size of a loss, so with no loss they expect what the array made.
    """
    starts, as_of, shape = hearing.window.starts, hearing.window.as_of, hearing.made.shape
    wanted = np.broadcast_to(starts >= min(since, as_of - LATE_DAYS * TICKS_PER_DAY), shape).copy()
    shares, witness, free = np.ones(shape), np.full(shape, None), hearing.window.free[hearing.rows]
    own, able = hearing.said["clear_days"], hearing.able()
    witness[(own.weight >= _SUNLIT) & (own.level > _AS_USUAL) & free & able["clear_days"][:, None]] = "clear_days"
    for name in reversed(hearing.compared):
        sure = (hearing.said[name].error < _MOST_ERROR) & able[name][:, None]
        witness[~np.isnan(hearing.said[name].due) & (sure | ~free)] = name
    for at, array in enumerate(positions.tolist()):
        if loss := watch.memory.losses.get(array):
            short = starts >= loss.since
            wanted[at] |= short & hearing.window.healthy[hearing.rows[at]]
            shares[at, short] = np.exp(loss.level)
            witness[at, short] = np.where(
                np.isnan(hearing.said[loss.witness].due[at, short]), "clear_days", loss.witness
            )
    arrays, days = np.nonzero(wanted & witness.astype(bool) & (free | (witness != "clear_days")))
    expected = (hearing.power[arrays, days] / shares[arrays, days, None]).astype(np.float32)
    for name, comparison in hearing.compared.items():
        its = witness[arrays, days] == name
        expected[its] = comparison.curves(hearing.power, arrays[its], days[its])
    columns = [
        np.full(len(arrays), version_of(as_of)),
        *(watch.fleet.table[name].take(hearing.rows[arrays]) for name in ("plant_id", "array_id")),
        pa.array(starts[days] * (TICK_SECONDS * 1_000_000), TIME),
        witness[arrays, days].tolist(),
        pa.FixedSizeListArray.from_arrays(expected.round().ravel(), SLOTS).cast(pa.list_(pa.float32())),
    ]
    return pa.table(columns, schema=WITNESSED)


def newest(rows: pa.Table) -> pa.Table:
    """One row for each array and day."""
    rows = rows.sort_by("version").append_column("row", [np.arange(len(rows))])
    last = rows.group_by(["plant_id", "array_id", "start"]).aggregate([("row", "max")])["row_max"]
    return rows.take(np.sort(last.to_numpy())).drop_columns("row")


def first_ticks(rows: pa.Table) -> np.ndarray:
    return tick_of_micros(rows["start"].cast(pa.int64()).to_numpy())


def expected_power(rows: pa.Table, fleet: Fleet, first: int, stop: int) -> np.ndarray:
    """Arrays × ticks, in W, from one row for each array and day."""
    watts = np.full((len(fleet), stop - first + 2 * TICKS_PER_DAY), np.nan, np.float32)
    arrays, columns = fleet.locate(rows), first_ticks(rows) - first + TICKS_PER_DAY
    within = (arrays >= 0) & (columns > 0) & (columns < stop - first + TICKS_PER_DAY)
    slots = rows["expected"].combine_chunks().flatten().to_numpy(zero_copy_only=False).reshape(-1, SLOTS)[within]
    watts[arrays[within, None], columns[within, None] + np.arange(TICKS_PER_DAY)] = np.repeat(slots, SLOT_TICKS, axis=1)
    return watts[:, TICKS_PER_DAY:-TICKS_PER_DAY]
