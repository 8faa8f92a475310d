"""A block's days in order: relearn when its turn comes, and book each day by the model that then stood."""

import zlib
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby

import numpy as np
import pyarrow as pa

from pvstream.analysis.alarms import AlarmMasks, Stretch
from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import RECENT_DAYS
from pvstream.analysis.books import book_days
from pvstream.analysis.expected import Expectation, learn
from pvstream.analysis.flagged import Flagged
from pvstream.analysis.plant import Plant
from pvstream.settings import Settings


def last_turn(plant_id: str, day: int, every: int) -> int:
    """Plants take turns, so that a night has only a share of the slow fits. Days count from 1970."""
    return day - (day + zlib.crc32(plant_id.encode())) % every


def analyze_days(
    plant: Plant, first: date, born: date, alarms: Sequence[Stretch], learned: list[Expectation], settings: Settings
) -> Iterator[dict[str, pa.Table]]:
    """Rows for the days from `first` on. `learned` is in order, and gains the models that are fitted on the way.

    A plant whose first day was `born` relearns daily until it can have trees.
    """
    rules, numbers = settings.analysis, plant.dates.astype(int).tolist()
    grown = int(np.datetime64(born).astype(int)) + rules.min_days

    def learned_on(day: int) -> int:
        return min(day, max(grown, last_turn(plant.plant_id, day, rules.refit_days)))

    for as_of, run in groupby(numbers[plant.position(first) :], learned_on):
        days = [day - numbers[0] for day in run]
        with np.errstate(all="ignore"):
            if not any(known.day == as_of for known in learned):
                earlier = [known for known in learned if known.day < as_of]
                previous = (earlier[-1:] or learned or [Expectation(0, {}, {}, [])])[0]
                past = plant.days(as_of - numbers[0] - rules.training_days, as_of - numbers[0])
                flagged = Flagged(past, AlarmMasks(past, alarms, past.first + past.edges[-1]), settings)
                learned[:] = [*earlier[-1:], learn(flagged, as_of, previous)]
            shown = plant.days(days[0] - RECENT_DAYS, days[-1] + 1)
            expectation = next(known for known in learned if known.day == as_of)
            baseline = Baseline(
                Flagged(shown, AlarmMasks(shown, alarms), settings), expectation, len(shown.dates) - len(days)
            )
            tables = book_days(baseline)
        yield tables
