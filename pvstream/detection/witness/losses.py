"""Part of the output is missing: a fast count for large losses, summed evidence for small ones, and the diagnosis."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    ALL_SIBLINGS,
    NO_ELECTRICS,
    PLAIN,
    VARYING,
    WELL,
    WHOLE_PLANT,
    add_loss,
    begin,
    clear,
    declare,
)
from pvstream.detection.state import forget
from pvstream.detection.witness.limits import strain_of
from pvstream.detection.witness.shares import has_lost_voltage
from pvstream.diagnosis import diagnose, is_held_back, is_off_peak
from pvstream.models.model import NONE
from pvstream.records.faults import (
    DERATING,
    LATE_START,
    OPEN_STRING,
    OUTAGE,
    SHORT_CIRCUIT,
    SNOW,
    UNDERPERFORMANCE,
)
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

# All tuned. A loss is a share of the expected output.
_MEMORY_MINUTES = 180.0  # over which the quoted loss, IR and VR are averaged
_RIVAL_MINUTES = 60  # for which another diagnosis must hold before the alarm takes it
_RESTART_MINUTES = 15  # of normal output that end an outage
_RUNNING_SHARE = 0.5  # of the expected output, which shows a restart however dim the light
_ONSET_TICKS = 2  # within which a loss must come to count as a step
_LEAST_POINTS = 3  # in the fast count, however long the logger's interval
_GRAVE_LOSS = 0.4  # which enters the fast count even if it came slowly
_HASTE = 2.0  # extra minutes of evidence for each minute of a large loss whose onset nobody saw
_HASTE_MARGIN = 1.5  # times the large loss, from which that applies
_MOST_AGAINST = 1.5  # minutes of evidence that a good minute takes away, where a bad one adds at most 1
_MOST_VOLTAGE = 1.6  # times the loss of power: a larger loss of voltage is no short
_COMMON_MARGIN = 1.25  # times the spread, for a loss that only the sensor shows
_WOBBLE, _LEAST_WOBBLE = 0.22, 0.035  # a loss that strays by this share of itself, and by this much, is not steady
_WOBBLE_MINUTES = 45  # of a loss, from which its steadiness can be told
_JUMP = 0.15  # by which a loss moves between readings if a contact is loose; shade and trackers move slowly
_SAME_LIGHT = 0.75  # share of the light that a loss showed in, from which its absence counts
_DIMMING = 0.99995  # by which that light is lowered for each minute of less, as the season may have turned
_BLIND_SPREAD = 0.18  # at a time of day that is this uncertain, a point shows no recovery
_FLICKER = 0.1  # share by which the light, and a loss, change between readings under broken cloud
_DEEPEST = 0.3  # a deeper fault must still come within half of this of normal to end
_SHALLOW = 0.15  # a smaller fault cannot be seen to end in weak light
_FRESH_DAYS = 4.0  # for which the profiles of an array that has an alarm still fit the season
_DERATING_LIGHT = 0.35  # share of nameplate below which an inverter has no cause to hold back


@compiled
def remember(point: Record, state: Record, minutes: float) -> None:
    """Fold a bad point into the run's means, which the alarm then quotes."""
    fresh = state.weight == 0
    state.weight = min(state.weight + minutes, _MEMORY_MINUTES)
    pull = minutes / state.weight
    state.wobble = 0.0 if fresh else state.wobble + pull * (abs(point.share - state.share) - state.wobble)
    state.jump = 0.0 if fresh else state.jump + pull * (abs(point.share - state.last_share) - state.jump)
    state.last_share = point.share
    if not math.isnan(point.brightness):
        state.brightness = (
            point.brightness if fresh else state.brightness + pull * (point.brightness - state.brightness)
        )
    state.share = point.share if fresh else state.share + pull * (point.share - state.share)
    if fresh or math.isnan(state.ir + state.vr):
        state.ir, state.vr = point.ir, point.vr
    elif not math.isnan(point.ir + point.vr):
        state.ir, state.vr = state.ir + pull * (point.ir - state.ir), state.vr + pull * (point.vr - state.vr)


@compiled
def steady_minutes(minutes: int, spread: float, rules: Record) -> float:
    """The minutes that a point counts for: fewer at a time of day at which the array is noisy."""
    return minutes * min(1.0, (rules.steady_spread / spread) ** 2)


@compiled
def summed(total: float, loss: float, least: float, spread: float, minutes: int, rules: Record) -> float:
    """A CUSUM in minutes. Each point's say is bounded, so a deep passing shadow counts no more than a small fault."""
    if math.isnan(loss + spread):
        return total
    floor = max(least, rules.small_spreads * spread) / math.sqrt(rules.sensitivity)
    say = min(1.0, max(-_MOST_AGAINST, (loss - floor) / (least / 2)))
    return max(0.0, total + say * steady_minutes(minutes, spread, rules))


@compiled
def _is_large(loss: float, spread: float, rules: Record) -> bool:
    return loss > max(rules.large_loss, rules.large_spreads * spread) / math.sqrt(rules.sensitivity)


@compiled
def _is_varying(state: Record) -> bool:
    """A lost string or a short takes the same share all day. Shade, a stalled tracker and derating do not."""
    return state.weight >= _WOBBLE_MINUTES and state.wobble > max(_LEAST_WOBBLE, _WOBBLE * (1 - state.share))


@compiled
def _name_loss(state: Record, condition: Record, common: bool) -> tuple[int, int]:
    """Its kind and cause."""
    kind, strain = diagnose(state.share, state.ir, state.vr), strain_of(state, state.last)
    if common and kind != SHORT_CIRCUIT and kind != DERATING:  # a sensor that reads high would look like lost current
        return UNDERPERFORMANCE, ALL_SIBLINGS
    if common or kind == DERATING:
        return kind, ALL_SIBLINGS if common else strain
    varying = _is_varying(state) or (condition.comes_and_goes > 0 and condition.held not in (WELL, LATE_START))
    loose_contact = kind == OPEN_STRING and state.jump > max(_JUMP, state.wobble)
    if varying and kind in (OPEN_STRING, UNDERPERFORMANCE) and not loose_contact:
        return UNDERPERFORMANCE, VARYING
    return kind, NO_ELECTRICS if math.isnan(state.ir + state.vr) else PLAIN


@compiled
def _announce(point: Record, state: Record, condition: Record, common: bool, snowy: bool) -> None:
    point.share, point.ir, point.vr = state.share, state.ir, state.vr
    state.suspended = not snowy
    if snowy:
        declare(condition, SNOW, PLAIN, False)
    else:
        declare(condition, *_name_loss(state, condition, common), True)
        point.faulty = True


@compiled
def _own_ir(point: Record) -> float:
    return point.ir * point.own / point.share * point.vr / point.raw_vr


@compiled
def _by_model_alone(point: Record) -> None:
    point.ir, point.vr = _own_ir(point), point.raw_vr
    point.share, point.spread, point.expected_w = point.own, point.own_spread, point.p_ac / point.own


@compiled
def _begin_run(state: Record, condition: Record, tick: int) -> None:
    begin(condition, tick)
    state.weight = 0.0


@compiled
def _is_searching(point: Record) -> bool:
    """The inverter is off the maximum power point, on either side, as it often is under partial shade."""
    too_high = is_held_back(point.share, point.vr) and point.brightness < _DERATING_LIGHT
    return too_high or is_off_peak(point.ir, point.spread)


@compiled
def _is_telling(point: Record) -> bool:
    """Whether a loss at this point says something of the array, and not of long shadows or the inverter's search."""
    return point.sunlit and not _is_searching(point)


@compiled
def _count_large(point: Record, state: Record, condition: Record, tick: int, rules: Record) -> None:
    """The fast count. A short or a blown fuse comes in one step. What comes slowly is left to the sums."""
    loss = 1 - point.share
    stepped = tick - state.normal <= _ONSET_TICKS + point.minutes // TICK_MINUTES
    sudden = condition.bad > 0 or stepped or loss > _GRAVE_LOSS or is_held_back(point.share, point.vr)
    if loss < rules.small_loss:
        state.normal = tick
    if (_is_large(loss, point.spread, rules) or has_lost_voltage(point, rules)) and sudden and _is_telling(point):
        if condition.bad == 0 and max(state.power_sum, state.voltage_sum) < rules.small_minutes / 2:
            _begin_run(state, condition, tick)
        condition.bad += point.minutes
    elif loss < rules.large_loss or not point.sunlit or _is_large(1.0, 2 * point.spread, rules):
        condition.bad = 0


@compiled
def _sum_small(point: Record, state: Record, rules: Record) -> None:
    """The sums of evidence for a small loss of power, and of voltage."""
    loss, minutes = 1 - point.share, point.minutes
    counted = min(loss, rules.small_loss) if _is_searching(point) else loss
    state.power_sum = summed(state.power_sum, counted, rules.small_loss, point.spread, minutes, rules)
    if not _is_telling(point):
        return
    if _is_large(loss / _HASTE_MARGIN, point.spread / _HASTE_MARGIN, rules):
        state.power_sum += _HASTE * minutes
    # A short takes power and voltage alike. Under shade the inverter trades one for the other.
    alike = 1 - point.vr < _MOST_VOLTAGE * loss + 2 * point.spread
    voltage = min(1 - point.vr, loss + rules.small_voltage / 2) if alike else 0.0
    state.voltage_sum = summed(state.voltage_sum, voltage, rules.small_voltage, point.vr_spread, minutes, rules)


@compiled
def _count_common(point: Record, state: Record, condition: Record, rules: Record) -> None:
    """Siblings that all fail clear each other. So such a loss rests on the sensor alone, and must last longer."""
    loss = 1 - max(point.own, point.group_own)
    common = _is_large(loss, _COMMON_MARGIN * point.own_spread, rules) and point.group_own > 0
    if common and point.sunlit and not is_off_peak(_own_ir(point), point.own_spread):
        state.common_minutes += point.minutes
        if condition.bad == 0:
            _by_model_alone(point)
    elif not math.isnan(point.own) and not common:
        state.common_minutes = 0


@compiled
def _is_at_cloud_edge(point: Record, state: Record) -> bool:
    """The light flickers, and the loss with it: a cloud may cover one part of the field and not the rest."""
    change = abs(point.brightness - state.last_brightness) / max(point.brightness, state.last_brightness)
    if not math.isnan(change):
        state.flicker += (change - state.flicker) / _LEAST_POINTS
        state.last_brightness = point.brightness
    return state.flicker > _FLICKER and state.wobble > _FLICKER


@compiled
def _gather(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    """Add this point to the evidence against an array that has no alarm, and open one if that is enough."""
    if condition.bad == 0 and state.common_minutes == 0 and state.power_sum + state.voltage_sum == 0:
        _begin_run(state, condition, tick)
    _count_large(point, state, condition, tick, rules)
    _sum_small(point, state, rules)
    _count_common(point, state, condition, rules)
    add_loss(condition, point.expected_w - point.p_ac, point.minutes)
    remember(point, state, steady_minutes(point.minutes, point.spread, rules))

    needed = max(rules.large_minutes, _LEAST_POINTS * point.minutes)
    large = condition.bad >= needed * (2 if _is_at_cloud_edge(point, state) else 1)
    common = state.common_minutes >= rules.common_minutes
    small = max(state.power_sum, state.voltage_sum) >= rules.small_minutes / rules.sensitivity
    if large or common or (small and state.share < 1):
        with_siblings = state.common_minutes > 0 and math.isnan(point.peer)  # whose alarm opened a moment before
        _announce(point, state, condition, (common and not large) or with_siblings, snowy)


@compiled
def _end(state: Record, condition: Record) -> None:
    varying = condition.cause == VARYING or (state.suspended and _is_varying(state))
    condition.comes_and_goes |= condition.kind == DERATING or varying
    clear(condition, PLAIN)
    forget(state)


@compiled
def _diagnose_again(point: Record, state: Record, condition: Record, snowy: bool) -> None:
    kind = SNOW if condition.kind == SNOW and snowy else _name_loss(state, condition, False)[0]
    state.rival_count = min(state.rival_count + point.minutes, _RIVAL_MINUTES) if kind == state.rival else 0
    state.rival = kind
    if kind != condition.kind and state.rival_count >= _RIVAL_MINUTES and condition.cause != ALL_SIBLINGS:
        _announce(point, state, condition, False, False)


@compiled
def _recovery_minutes(days: float, depth: float, rules: Record) -> float:
    """Nothing is learned while an alarm stands, so the older and the smaller a fault, the longer its end must show."""
    return rules.recovery_minutes * max(1.0, min(days - _FRESH_DAYS, 1 / depth))


@compiled
def _follow(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    """A fault ends when the output is nearer to normal than to the fault, in light like that which showed it."""
    if (condition.cause == ALL_SIBLINGS or condition.kind == SNOW) and point.own < point.share:
        _by_model_alone(point)
    add_loss(condition, point.expected_w - point.p_ac, point.minutes)
    loss, spread, depth = 1 - point.share, point.spread, min(max(1 - state.share, rules.small_loss), _DEEPEST)
    if condition.kind == SHORT_CIRCUIT and point.vr_spread < spread and point.vr > 0:
        loss, spread = (1 - point.vr + min(loss, 1 - point.vr)) / 2, point.vr_spread
    minutes = point.minutes * min(1.0, (depth / (rules.recovery_spreads * spread)) ** 2) * (spread < _BLIND_SPREAD)
    wiring = (condition.kind == OPEN_STRING or condition.kind == SHORT_CIRCUIT) and not _is_varying(state)
    light = _SAME_LIGHT * state.brightness
    if wiring:  # which takes the same share in any light
        light = min(light, rules.good_sun) * (depth < _SHALLOW)
    if loss < depth / 2 and point.brightness < light and condition.call:
        state.brightness *= _DIMMING**point.minutes
    elif loss < depth / 2:
        state.recovery += minutes
        steady = condition.call and condition.kind != DERATING and not condition.comes_and_goes
        days = (tick - condition.since) / TICKS_PER_DAY * steady  # any other alarm is watched after its end
        if state.recovery >= _recovery_minutes(days, depth, rules):
            _end(state, condition)
    else:
        state.recovery = max(0.0, state.recovery - minutes)
        point.faulty = point.sunlit and state.recovery == 0
        remember(point, state, steady_minutes(point.minutes, point.spread, rules))
        _diagnose_again(point, state, condition, snowy)


@compiled
def _restarted(point: Record, state: Record, condition: Record, rules: Record) -> None:
    """Power is back after an outage. The alarm goes on if a fault stood before it, or if much is still missing."""
    if point.p_ac < rules.min_output / 2 * point.rating and not point.share > _RUNNING_SHARE:
        return
    if state.suspended:
        _announce(point, state, condition, False, False)
    elif _is_large(1 - point.share, point.spread, rules) and condition.cause != WHOLE_PLANT:
        state.recovery, condition.good = 0.0, condition.good + point.minutes
        remember(point, state, point.minutes)
        if condition.good >= _RIVAL_MINUTES:
            condition.good = 0
            _announce(point, state, condition, False, False)
    else:
        state.recovery += point.minutes
        if state.recovery >= _RESTART_MINUTES:
            _end(state, condition)


@compiled
def producing_point(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    if condition.kind == OUTAGE or condition.kind == LATE_START:
        if point.limited:
            point.share = np.nan
        _restarted(point, state, condition, rules)
    elif math.isnan(point.share) or point.limited:
        if point.p_ac > rules.good_sun * point.rating and point.model == NONE:  # nothing else shows it free of snow
            state.normal = tick
            if condition.kind == SNOW:
                clear(condition, PLAIN)
    elif condition.kind == WELL:
        _gather(point, state, condition, snowy, tick, rules)
    else:
        _follow(point, state, condition, snowy, tick, rules)
