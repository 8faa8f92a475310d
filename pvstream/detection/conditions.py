"""What can be the matter with an array. Each channel holds one condition at a time, so a silence hides no fault."""

import numpy as np

from pvstream.compiled import Record, compiled

# These numbers are in checkpoints: add to the end, never reorder.
CHECKS = ("signal", "output", "irradiance", "meter", "limit", "nameplate", "shade")
CHANNELS = len(CHECKS)
SIGNAL, OUTPUT, IRRADIANCE, METER, LIMIT, NAMEPLATE, SHADE = range(CHANNELS)

WELL = 0
"""The kind of a condition that is no fault. The other kinds are the catalogue's numbers."""

# Why a condition began or ended, where its kind does not say enough. An alarm's evidence gives the name.
CAUSES = (
    *("plain", "whole_plant", "no_sibling", "no_electrics", "too_much", "retired", "relearned", "all_siblings"),
    *("unused", "weak", "recurring", "reads_low", "reads_high", "frozen", "missing", "unit_high", "unit_low"),
    *("too_high", "reversed", "below_dc", "varying", "trips", "overvoltage", "hot", "held_back"),
    *("status", "hung", "string", "dead_string"),
)
PLAIN, WHOLE_PLANT, NO_SIBLING, NO_ELECTRICS, TOO_MUCH, RETIRED, RELEARNED, ALL_SIBLINGS = range(8)
UNUSED, WEAK, RECURRING, READS_LOW, READS_HIGH, FROZEN, MISSING, UNIT_HIGH, UNIT_LOW, TOO_HIGH = range(8, 18)
REVERSED, BELOW_DC, VARYING, TRIPS, OVERVOLTAGE, HOT, HELD_BACK, STATUS, HUNG = range(18, 27)
STRING, DEAD_STRING = range(27, len(CAUSES))

PROGRESS, FRESH = 1, 2
"""News for the alarm book: only the counts have moved, or the fault must be described afresh."""

CONDITION = np.dtype(
    [
        ("since", "i4"),  # the first tick of the evidence
        ("loss_kwh", "f4"),
        ("bad", "i2"),  # evidence for, in points or minutes
        ("good", "i2"),  # and against
        ("kind", "u1"),
        ("cause", "u1"),
        ("call", "u1"),  # whether it asks for a person
        # The fields above are of one episode, and the checks set them. Those below are of the alarm.
        ("told", "u1"),  # the kind and call that the alarm book last heard
        ("began", "i4"),
        ("ended", "i4"),  # when its last episode did
        ("shown", "i4"),  # when the fault was last seen
        ("resolved", "i4"),  # when the last alarm was
        ("day", "i4"),  # the last on which the fault showed
        ("earlier_kwh", "f4"),  # lost in episodes that are over
        ("episodes", "i2"),
        ("minutes", "i2"),  # of daylight in which the fault showed
        ("quiet", "i2"),  # and since it last did
        ("days", "u1"),  # a bit for each day on which it showed, back from `day`
        ("held", "u1"),  # the alarm's kind, which stays between episodes. WELL if there is no alarm.
        ("held_cause", "u1"),
        ("held_call", "u1"),
        ("away", "u1"),  # whether it is between episodes
        ("comes_and_goes", "u1"),  # whether a check has seen that it does
        ("returned", "u1"),  # whether an alarm of its family was resolved shortly before
        ("last_family", "u1"),
        ("visit", "u1"),  # the reason for one, if any
        ("news", "u1"),
    ],
    align=True,
)
_MOST = 30_000  # counts are stored in 16 bits


@compiled
def counted_on(count: int, amount: int) -> int:
    return min(count + amount, _MOST)


@compiled
def begin(condition: Record, tick: int) -> None:
    """The evidence, and the loss, count from this tick."""
    condition.since, condition.loss_kwh = tick, 0.0


@compiled
def add_loss(condition: Record, watts: float, minutes: int) -> None:
    """A gain, or a loss that is not known, adds nothing."""
    if watts > 0:
        condition.loss_kwh += watts * minutes / 60_000


@compiled
def count_bad(condition: Record, tick: int, amount: int) -> None:
    if condition.bad == 0 and condition.kind == WELL:
        begin(condition, tick)
    condition.bad = counted_on(condition.bad, amount)


@compiled
def declare(condition: Record, kind: int, cause: int, call: bool) -> None:
    condition.kind, condition.cause, condition.call = kind, cause, call


@compiled
def clear(condition: Record, cause: int) -> None:
    condition.kind, condition.cause, condition.call = WELL, cause, False
    condition.bad = condition.good = 0


@compiled
def standing(kind: int, call: bool) -> int:
    """What the alarm book must hear of, as one number."""
    return 2 * kind + call
