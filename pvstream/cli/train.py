"""The `train` command."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pvstream.analysis.plant import Plant
from pvstream.cli.data import open_folder, span
from pvstream.cli.terminal import count, progress, say
from pvstream.errors import InputError
from pvstream.prognosis import training
from pvstream.prognosis.days import Days
from pvstream.prognosis.specimens import catalogue, specimen
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY, time_of
from pvstream.settings import Settings
from pvstream.settings.prognosis import TURN_DAYS
from pvstream.store.alarms import check_writable
from pvstream.store.folder import Folder

_ROUNDS = 4
"""How many times faults are laid on each week."""


def _windows(folder: Folder, first: int, stop: int, most: int, settings: Settings) -> Iterator[Days]:
    """Up to `most` spans of one plant's days, each a reference and a week, drawn from all plants and weeks."""
    length = settings.prognosis.history_days * TICKS_PER_DAY
    blocks = [block for block in folder.fleet.blocks() if not folder.fleet.is_string[block[0]]]
    ends = range(stop, first + (TURN_DAYS + settings.prognosis.least_days) * TICKS_PER_DAY, -TURN_DAYS * TICKS_PER_DAY)
    for drawn in np.random.default_rng(settings.prognosis.seed).permutation(len(blocks) * len(ends))[:most].tolist():
        (low, high), end = blocks[drawn % len(blocks)], ends[drawn // len(blocks)]
        fleet, begin = Fleet(folder.fleet.table.slice(low, high - low)), max(first, end - length)
        readings = folder.readings(begin, end, fleet.plant_ids)
        yield Days.of(Plant.of(fleet, readings, time_of(begin).date(), time_of(end).date() - timedelta(days=1)))


def _own_examples(path: Path, start: str | None, to: str | None, most: int, settings: Settings) -> list[pd.DataFrame]:
    rules, rng = settings.prognosis, np.random.default_rng(settings.prognosis.seed)
    with open_folder(path) as folder:
        windows = _windows(folder, *span(folder, start, to), most, settings)
        found = [rows for window in windows if len(rows := training.examples(window, _ROUNDS, rules, rng))]
    if not found:
        needed = f"{rules.least_days + TURN_DAYS + 1} days of p_ac, v_dc and i_dc, with poa_global or siblings"
        raise InputError(f"{path} has nothing to train on: that takes {needed}")
    return found


def train(
    path: Path | None, out: Path, start: str | None, to: str | None, plants: int, trials: int, settings: Settings
) -> None:
    if path is None and (start or to):
        raise InputError("--from and --to select days of a data folder, and none is given")
    rules, rng, products = settings.prognosis, np.random.default_rng(settings.prognosis.seed), catalogue()
    windows = [] if path is None else _own_examples(path, start, to, plants, settings)
    check_writable(out)
    trained_on = count(plants, "simulated plant") + (f" and {count(len(windows), 'real week')}" if windows else "")
    with progress("Simulating faults", plants) as advance:
        for _ in range(plants):
            windows.append(training.examples(specimen(products, rules.history_days, rng), _ROUNDS, rules, rng))
            advance(1)
    windows = [rows for rows in windows if len(rows)]
    with progress("Tuning", trials) as advance:
        classifier, accuracy = training.train(windows, trials, rules.seed, trained_on, advance)
    out.write_bytes(classifier.packed())
    say(f"Trained on {count(sum(map(len, windows)), 'example')} from {trained_on}.")
    say(f"Balanced accuracy on the held-out fifth, with simulated faults: {accuracy:.3f}")
    say(f"Wrote {out}. To use it, set prognosis.twin.classifier to that path.")
