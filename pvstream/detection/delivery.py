"""Each sender's habit of delivery, and which of its readings are still missing.

A plant's own time runs with Kafka's clock, less the shortest lag that its readings have had. A sender's habit is the
age, in that time, of the oldest new reading in an upload: 0 in lockstep, 55 minutes for an hourly upload.
All times here are ticks.
"""

import math

import numpy as np

from pvstream.compiled import Record, Values, compiled
from pvstream.records.time import NEVER, TICK_MINUTES, TICKS_PER_DAY

UPLOADS = 8
"""How many of a sender's last uploads its habit is learned from."""
LONGEST_SPACING = 60 // TICK_MINUTES
_REGULAR = 3  # equal intervals in a row that show how far apart a sender's readings are
_ORDERLY_AFTER = 120 // TICK_MINUTES  # with no reading out of order


@compiled
def ticks_in(minutes: float) -> int:
    return int(minutes) // TICK_MINUTES


@compiled
def with_slack(habit: Values) -> Values:
    """An upload may be a quarter of its period late."""
    return habit + habit // 4


@compiled
def lacks(sender: Record, gaps: np.ndarray, tick: int) -> bool:
    """`gaps` is a ring with a bit for each recent tick that the sender passed over."""
    return tick > sender.newest or gaps[tick // 8 % len(gaps)] >> tick % 8 & 1 == 1


@compiled
def note_reading(sender: Record, gaps: np.ndarray, tick: int, rules: Record) -> None:
    for passed in range(max(sender.newest + 1, tick - 8 * len(gaps) + 1), tick):
        gaps[passed // 8 % len(gaps)] |= 1 << passed % 8
    gaps[tick // 8 % len(gaps)] &= 255 - (1 << tick % 8)
    if 0 < sender.newest - tick < ticks_in(rules.wait_minutes):
        sender.disorder, sender.disordered = max(sender.disorder, sender.newest - tick), sender.newest
    elif tick - sender.disordered > _ORDERLY_AFTER:
        sender.disorder = 0
    sender.newest = max(sender.newest, tick)


@compiled
def note_upload(sender: Record, ages: np.ndarray, age: int, overtaken: bool, rules: Record) -> None:
    """What happened twice in the last uploads is a habit. One long gap is a link that was down."""
    longest = second = 0
    for n in range(len(ages) - 1, -1, -1):
        ages[n] = ages[n - 1] if n > 0 else min(max(age, 0), ticks_in(rules.late_hours * 60))
        longest, second = max(longest, ages[n]), max(second, min(longest, ages[n]))
    sender.uploads = min(sender.uploads + 1, len(ages))
    sender.habit = second if sender.uploads == len(ages) else longest
    sender.overtaken = len(ages) if overtaken else max(0, sender.overtaken - 1)


@compiled
def note_spacing(sender: Record, tick: int) -> None:
    """Call it as each of the sender's rows is judged."""
    interval, sender.passed, sender.missed, sender.fast = tick - sender.passed, tick, 0, False
    if interval <= LONGEST_SPACING:
        sender.repeats = min(sender.repeats + 1, _REGULAR) if interval == sender.last_spacing else 1
        sender.last_spacing = interval
        if sender.repeats == _REGULAR or interval < sender.spacing:
            sender.spacing = interval


@compiled
def _habit(sender: Record, spec: Record) -> int:
    """NEVER where it is neither stated nor seen."""
    if not math.isnan(spec.upload_minutes):
        return max(0, ticks_in(spec.upload_minutes) - 1)
    return sender.habit if sender.uploads > 0 else NEVER


@compiled
def _pace(senders: np.ndarray, specs: np.ndarray, clock: Record, rules: Record) -> int:
    """The habit of the promptest sender. If that has no irradiance to be judged by, the habit of the next."""
    least, second, sensed = NEVER, NEVER, False
    for n in range(len(senders)):
        habit = _habit(senders[n], specs[n]) if senders[n].missed < rules.patience_minutes else NEVER
        if habit < least:
            sensed = clock.newest - senders[n].sensed < 2 * TICKS_PER_DAY
        least, second = min(least, habit), min(second, max(least, habit))
    return 0 if least == NEVER else least if sensed or second == NEVER else second


@compiled
def set_pace(senders: np.ndarray, specs: np.ndarray, clock: Record, rules: Record) -> None:
    """Decide how long the plant waits for each array. One that is much slower than its pace is not waited for."""
    pace, present, awaited = _pace(senders, specs, clock, rules), 0, 0
    longest, clock.habit = with_slack(pace) + ticks_in(rules.wait_minutes), 0
    for n in range(len(senders)):
        sender, habit, stated = senders[n], _habit(senders[n], specs[n]), not math.isnan(specs[n].upload_minutes)
        habit, sender.joined = pace if habit == NEVER else habit, sender.joined or clock.newest
        sender.trails = with_slack(habit) if habit > longest and (sender.overtaken or stated) else 0
        sender.wait = max(min(habit, longest), clock.disorder)
        if sender.trails == 0 and sender.missed < rules.patience_minutes:
            clock.habit, awaited = max(clock.habit, sender.wait), awaited + 1
            present += sender.arrived == clock.arrived
    clock.together = 2 * present > awaited
    for n in range(len(senders)):  # where the plant uploads as a whole, a newcomer is taken to do the same
        if clock.together and senders[n].uploads < 2 and math.isnan(specs[n].upload_minutes):
            senders[n].wait = clock.disorder
