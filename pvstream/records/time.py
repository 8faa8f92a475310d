"""Times, and the five-minute grid. A tick is the number of five-minute steps since 1970, UTC."""

from datetime import UTC, datetime
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from pvstream.errors import InputError

TICK_MINUTES = 5
TICK_SECONDS = 60 * TICK_MINUTES
TICKS_PER_DAY = 24 * 60 // TICK_MINUTES
NEVER = 2**31 - 1
EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)
LATEST = datetime(2200, 1, 1, tzinfo=UTC)

Micros = TypeVar("Micros", int, np.ndarray)


def tick_of_micros(micros: Micros) -> Micros:
    """The nearest tick, so that a stamp a few seconds off the grid lands where it was meant to."""
    return (micros + TICK_SECONDS * 500_000) // (TICK_SECONDS * 1_000_000)


def tick_of(time: datetime) -> int:
    return tick_of_micros(round(time.timestamp() * 1e6))


def time_of(tick: int) -> datetime:
    return datetime.fromtimestamp(int(tick) * TICK_SECONDS, UTC)


def start_of(tick: int) -> datetime:
    """The earliest stamp that belongs to this tick."""
    return datetime.fromtimestamp((int(tick) - 0.5) * TICK_SECONDS, UTC)


def iso(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def parse_time(text: str, what: str) -> datetime:
    """A time given by a person: ISO 8601, and UTC unless it says otherwise."""
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{what} is {text!r}, not an ISO 8601 time such as 2026-06-01 or 2026-06-01T10:05Z") from None
    time = time if time.tzinfo else time.replace(tzinfo=UTC)
    if not EARLIEST <= time < LATEST:
        raise InputError(f"{what} is {text!r}, outside the years {EARLIEST.year} to {LATEST.year}")
    return time.astimezone(UTC)


def reading_micros(stamp: str | float, zone: str | None = None) -> int | None:
    """A reading's time in microseconds since 1970, or None if it needs a zone and was given none.

    Takes ISO 8601, or a Unix time in seconds or milliseconds. Raises ValueError with the reason.
    """
    try:
        seconds = float(stamp)
        seconds = seconds / 1000 if seconds > 1e11 else seconds
    except ValueError:
        try:
            time = datetime.fromisoformat(str(stamp).strip())
        except ValueError:
            raise ValueError(f"time {str(stamp)[:40]!r} is neither ISO 8601 nor a Unix time") from None
        if time.tzinfo is None:
            if zone is None:
                return None
            time = time.replace(tzinfo=ZoneInfo(zone))
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                raise ValueError(f"time {stamp!r} is repeated or skipped in {zone}: give its UTC offset") from None
        seconds = time.timestamp()
    if not EARLIEST.timestamp() <= seconds < LATEST.timestamp():
        raise ValueError(f"time {str(stamp)[:40]!r} is outside the years {EARLIEST.year} to {LATEST.year}")
    return round(seconds * 1e6)
