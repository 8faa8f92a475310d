"""Strings, judged by their current against the others on their inverter, which share its sky and its limit.

When the inverter stops, no string has a sibling to be compared with, so only the inverter has an alarm. What strings
lose is taken out of what is expected of their inverter, so it has no second alarm for that, and no second loss.
"""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    DEAD_STRING,
    OUTPUT,
    PLAIN,
    SIGNAL,
    STRING,
    UNUSED,
    WELL,
    add_loss,
    begin,
    clear,
    count_bad,
    counted_on,
    declare,
)
from pvstream.detection.state import Workspace, forget
from pvstream.detection.witness.losses import remember, steady_minutes, summed
from pvstream.detection.witness.shares import middle_among, typical
from pvstream.detection.witness.snow import is_snowy
from pvstream.flags.power import DEAD_SHARE, IN_USE_AMPS
from pvstream.models.model import PEER, PEER_SPREAD
from pvstream.models.profile import usual
from pvstream.models.robust import median_without
from pvstream.records.faults import NO_SIGNAL, OPEN_STRING, OUTAGE, UNDERPERFORMANCE

_USUAL_AMPS = 10.0  # of a string on a bright day, until its own is learned
_NOISE = 0.005  # share of a bright day's current by which a reading may be off; ours
_DIM = 0.08  # share of a bright day's current from which a string that has none stands out; tuned
_ALIVE_SHARE = 0.15  # of the expected current, which shows that a string is not open; tuned
_SHADY_SPREAD = 0.15  # at such a time of day, shade may leave a string below its inverter's voltage; tuned
_THROTTLED_VR = 1.03  # an inverter gives less by raising its voltage, and not on each input alike; tuned
_WHOLE_STRINGS = 0.15  # how near to a whole number the strings lost on a shared input must be; ours
_DEEPEST = 0.3  # a deeper fault must still come within half of this of normal to end


@compiled
def _usual_amps(model: Record, point: Record) -> float:
    return model.i_usual if point.learned else _USUAL_AMPS


@compiled
def _compare(space: Workspace, start: int, stop: int, tick: int) -> None:
    """Set each string's `share` of what its siblings let it expect, and in `own`, how bright that is."""
    now, specs = space.now, space.specs
    for string in range(start, stop):
        point, profile = now[string], space.profiles[string]
        point.own = usual(profile, PEER, tick) if point.learned else 1.0
        point.spread = usual(profile, PEER_SPREAD, tick) if point.learned else np.nan
        point.peer = max(point.i_dc, 0.0) / _usual_amps(space.models[string], point) / point.own
        if point.i_dc > IN_USE_AMPS and space.conditions[string, OUTPUT].kind == WELL:
            point.level = point.peer
    first, levels, nearest, next_nearest = -1, middle_among(now[:0]["level"], space.scratch), -1, -1
    for string in range(start, stop):
        point, spec = now[string], specs[string]
        if spec.peers_start != first:
            first, siblings = spec.peers_start, now[spec.peers_start : spec.peers_stop]["level"]
            levels = middle_among(siblings, space.scratch)
            nearest, next_nearest = typical(siblings, levels[2], first)
        member = spec.peers_start <= string < spec.peers_stop
        point.peers = median_without(levels, float(point.level) if member else np.nan)
        point.reference = nearest if nearest != string else next_nearest
        point.share, point.own, point.peer = point.peer / point.peers, point.own * point.peers, np.nan
        point.spread = math.hypot(point.spread, _NOISE / point.own)


@compiled
def _count_dead(point: Record, state: Record, condition: Record, model: Record, tick: int, rules: Record) -> None:
    """One that has never carried current is an unused input, which is worth a word only if it has a nameplate."""
    if state.zero_minutes == 0 and condition.kind == WELL:
        begin(condition, tick)
    shady = point.spread > _SHADY_SPREAD and point.own < rules.good_sun
    state.zero_minutes = counted_on(state.zero_minutes, point.minutes // 2 if shady else point.minutes)
    state.recovery, condition.good = 0.0, 0
    if state.zero_minutes < max(rules.string_dead_minutes, 2 * point.minutes):
        return
    state.share, state.weight = 0.0, point.minutes
    if state.produced > 0 or model.i_usual > 0:
        point.share, point.faulty = 0.0, True
        declare(condition, OPEN_STRING, DEAD_STRING, True)
    elif point.rating > 0:
        declare(condition, OUTAGE, UNUSED, False)


@compiled
def _count_alive(point: Record, state: Record, condition: Record, tick: int, rules: Record) -> None:
    """A stray reading does not show that an input is in use."""
    state.zero_minutes, condition.good = 0, counted_on(condition.good, point.minutes)
    if condition.good >= rules.string_dead_minutes:
        state.produced = tick


@compiled
def _announce(point: Record, state: Record, condition: Record, parallel: float) -> None:
    """`parallel` is the number of strings on this input."""
    lost, point.share = (1 - state.share) * parallel, state.share
    is_open = parallel > 1 and lost > 1 - _WHOLE_STRINGS and abs(lost - round(lost)) < _WHOLE_STRINGS
    declare(condition, OPEN_STRING if is_open else UNDERPERFORMANCE, STRING, True)


@compiled
def _gather(point: Record, state: Record, condition: Record, parallel: float, tick: int, rules: Record) -> None:
    if state.power_sum == 0:
        begin(condition, tick)
        state.weight = 0.0
    state.power_sum = summed(state.power_sum, 1 - point.share, rules.string_loss, point.spread, point.minutes, rules)
    remember(point, state, steady_minutes(point.minutes, point.spread, rules))
    if state.power_sum >= rules.string_minutes / rules.sensitivity:
        _announce(point, state, condition, parallel)


@compiled
def _follow(point: Record, state: Record, condition: Record, parallel: float, rules: Record) -> None:
    """A standing fault ends when the current is nearer to normal than to the fault."""
    was_dead, depth = condition.cause != STRING, min(max(1 - state.share, rules.string_loss), _DEEPEST)
    minutes = point.minutes if was_dead else steady_minutes(point.minutes, point.spread, rules)
    if not 1 - point.share > depth / 2 or not point.learned:
        state.recovery += minutes
        if state.recovery >= (rules.recovery_minutes if was_dead else rules.string_minutes):
            clear(condition, PLAIN)
            forget(state)
        return
    state.recovery = max(0.0, state.recovery - minutes)
    point.faulty = state.recovery == 0
    remember(point, state, steady_minutes(point.minutes, point.spread, rules))
    if was_dead and state.weight >= rules.recovery_minutes:
        _announce(point, state, condition, parallel)


@compiled
def _judge(space: Workspace, string: int, parallel: float, throttled: bool, tick: int, rules: Record) -> None:
    point, state, condition = space.now[string], space.states[string], space.conditions[string, OUTPUT]
    if point.share < DEAD_SHARE and point.i_dc <= IN_USE_AMPS:
        if point.own >= _DIM:
            _count_dead(point, state, condition, space.models[string], tick, rules)
    elif point.own >= rules.min_output and (point.share > _ALIVE_SHARE or point.i_dc > IN_USE_AMPS):
        _count_alive(point, state, condition, tick, rules)
        if condition.kind != WELL and not (throttled and condition.cause == STRING):
            _follow(point, state, condition, parallel, rules)
        elif point.learned and not throttled:
            _gather(point, state, condition, parallel, tick, rules)


@compiled
def _check_signal(point: Record, condition: Record, inverter: Record, tick: int, rules: Record) -> None:
    """No energy is lost while the inverter works, so this asks for nobody."""
    if not math.isnan(point.i_dc):
        clear(condition, PLAIN)
    elif point.expected and point.watched and inverter.p_ac > rules.good_sun * inverter.rating:
        count_bad(condition, tick, inverter.minutes)
        if condition.bad >= max(rules.silence_minutes, 2 * inverter.minutes):
            declare(condition, NO_SIGNAL, STRING, False)


@compiled
def _sizes(space: Workspace, start: int, stop: int) -> tuple[float, float]:
    """The sum and the least of the bright-day currents of the strings in use."""
    total, least = 0.0, np.inf
    for string in range(start, stop):
        if space.now[string].watched and (space.now[string].learned or space.states[string].produced > 0):
            amps = _usual_amps(space.models[string], space.now[string])
            total, least = total + amps, min(least, amps)
    return total, least


@compiled
def _weight(point: Record, spec: Record, model: Record, inverter: Record, total_amps: float) -> float:
    """A string's share of its inverter: by their nameplates, or else by its current."""
    by_nameplate = spec.pdc0 / inverter.rating
    return _usual_amps(model, point) / total_amps if math.isnan(by_nameplate) else by_nameplate


@compiled
def _lost_share(point: Record, state: Record, condition: Record) -> float:
    """The share of a string's output that its alarm, or the evidence towards one, accounts for."""
    if condition.kind == WELL:
        gathering = state.power_sum > 0 or (state.zero_minutes > 0 and state.produced > 0)
        return 1 - point.share if gathering and point.share < 1 else 0.0
    if not condition.call:
        return 0.0
    return max(0.0, 1 - (state.share if math.isnan(point.share) else point.share))


@compiled
def _excused(share: float, explained: float) -> float:
    return min(share / (1 - explained), 1.0) if share < 1 else share


@compiled
def _excuse(inverter: Record, explained: float) -> None:
    """Expect of the inverter only what its other strings can give. That never lifts it above normal."""
    if 0 < explained < 1 and inverter.share > 0:
        inverter.explained, before = explained, inverter.share
        inverter.share, inverter.ir = _excused(inverter.share, explained), _excused(inverter.ir, explained)
        inverter.own, inverter.peer = _excused(inverter.own, explained), _excused(inverter.peer, explained)
        inverter.expected_w *= before / inverter.share


@compiled
def _book(space: Workspace, array: int, total_amps: float) -> None:
    """Give each string its stake and its loss, and take that loss off its inverter."""
    now, specs, inverter, explained = space.now, space.specs, space.now[array], 0.0
    for string in range(specs[array].strings_start, specs[array].strings_stop):
        weight = _weight(now[string], specs[string], space.models[string], inverter, total_amps)
        explained += weight * _lost_share(now[string], space.states[string], space.conditions[string, OUTPUT])
    whole = inverter.p_ac / (1 - explained) if explained < 1 and not inverter.doubted else np.nan
    for string in range(specs[array].strings_start, specs[array].strings_stop):
        point, condition = now[string], space.conditions[string, OUTPUT]
        weight = _weight(point, specs[string], space.models[string], inverter, total_amps)
        point.rating = weight * inverter.rating if math.isnan(specs[string].pdc0) else specs[string].pdc0
        point.expected_w = point.rating * point.own if math.isnan(whole) else weight * whole
        if not inverter.limited:  # at its limit, the other strings make up for it
            add_loss(condition, point.expected_w * _lost_share(point, space.states[string], condition), point.minutes)
        point.own = np.nan
    _excuse(inverter, explained)


@compiled
def check_strings(space: Workspace, array: int, tick: int, rules: Record) -> None:
    """For one inverter, once its witnesses have been asked and before it is judged."""
    now, specs, inverter = space.now, space.specs, space.now[array]
    start, stop = specs[array].strings_start, specs[array].strings_stop
    if start == stop or len(space.profiles) == 0:
        return
    _compare(space, start, stop, tick)
    total_amps, least_amps = _sizes(space, start, stop)
    throttled = inverter.limited or inverter.vr > _THROTTLED_VR
    snowy = is_snowy(space.states[array], space.conditions[array, OUTPUT], False, tick, rules)
    for string in range(start, stop):
        point = now[string]
        _check_signal(point, space.conditions[string, SIGNAL], inverter, tick, rules)
        if not (snowy or math.isnan(point.share)):
            by_current = round(_usual_amps(space.models[string], point) / least_amps)
            parallel = by_current if math.isnan(specs[string].strings) else specs[string].strings
            _judge(space, string, float(parallel), throttled, tick, rules)
    _book(space, array, total_amps)
