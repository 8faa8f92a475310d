"""What each witness expects of an array at this tick, and what they say together."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import LIMIT, NAMEPLATE, OUTPUT, WELL
from pvstream.detection.state import Workspace
from pvstream.flags.power import is_curtailed
from pvstream.models.arrays import model_power, shared_voltage
from pvstream.models.model import CLEAR, OWN, OWN_SPREAD, PEER, PEER_SPREAD, VOLT, VOLT_SPREAD
from pvstream.models.profile import usual
from pvstream.models.robust import Middle, median_without, middle_of
from pvstream.physics.power import STC_IRRADIANCE, array_ratio, heat_factor, implied_irradiance, is_probe_off
from pvstream.physics.sun import angle_between

_NOISE = 0.003  # share of nameplate by which any reading may be off, which is why weak light proves little
_OTHER_PLANE = 0.06  # siblings that face another way differ with the sky, more than three weeks may show
_SAME_ANGLE = 10.0  # degrees within which two planes face the same way; ours
_BRIGHTER, _BRIGHTER_BY = 1.3, 0.05  # times the brightest usual light, and kW/m² more: a sky not yet learned; ours
_NEW_SKY = 0.12  # the spread under such a sky, in which new shade and small differences of angle first show; ours
_GUESSED_HEAT = 0.05  # the spread where the module's temperature was learned by a probe, but is now estimated; ours
_WEAK_LIGHT = 0.3  # share of nameplate below which one of three arrays may well lie in shade; ours
_SHARED_RISE = 1.015  # of the siblings' voltage, beyond which it is not the weather's doing; tuned
_AGREEMENT = 0.02  # witnesses this close are averaged
_LEAST_SHARE = 0.05  # of the expected output, below which the reading is too coarse to work that out from


@compiled
def expected_power(p_ac: float, share: float, otherwise: float) -> float:
    return p_ac / share if share > _LEAST_SHARE else otherwise


@compiled
def has_lost_voltage(point: Record, rules: Record) -> bool:
    """Voltage and power are both well down. A wrong irradiance cannot cause that, as voltage hardly follows light."""
    least = max(rules.large_voltage, rules.large_spreads * point.vr_spread)
    share = point.own if math.isnan(point.share) else point.share
    return min(1 - share, 1 - point.vr) > least and point.vr > 0


@compiled
def ask_model(space: Workspace, array: int, tick: int, rules: Record) -> None:
    """The first witness, and whether the array can stand as a witness for its siblings."""
    point, model, conditions = space.now[array], space.models[array], space.conditions
    if not point.learned or math.isnan(point.p_ac) or point.doubted:
        return
    profile = space.profiles[array]
    if point.irradiance > 0:
        heat = heat_factor(point.temp_module, point.temp_air, point.irradiance, space.specs[array].gamma_pdc)
        samples = space.samples[model.knn_start : model.knn_stop]
        point.own_w = heat * model_power(point.model, model, samples, point.irradiance, rules)
        if point.own_w >= rules.min_output * point.rating:
            point.own = point.p_ac / point.own_w / usual(profile, OWN, tick)
            point.own_spread = usual(profile, OWN_SPREAD, tick)
    well = conditions[array, OUTPUT].kind == WELL and conditions[array, NAMEPLATE].kind == WELL
    curtailed = is_curtailed(point.p_ac, point.p_limit, space.specs[array].pac0, point.rating)
    capped = conditions[array, LIMIT].bad > 0 or curtailed
    if well and not capped and point.p_ac > rules.zero_output * point.rating:
        point.level = point.p_ac / model.pdc0 / usual(profile, PEER, tick)


@compiled
def middle_among(values: np.ndarray, scratch: np.ndarray) -> Middle:
    count = 0
    for value in values:
        if not math.isnan(value):
            scratch[count] = value
            count += 1
    return middle_of(scratch, count)


@compiled
def typical(levels: np.ndarray, median: float, first: int) -> tuple[int, int]:
    """The two arrays nearest to the median, for an alarm to name as its reference."""
    best, second, nearest, next_nearest = -1, -1, np.inf, np.inf
    for i in range(len(levels)):
        distance = abs(levels[i] - median)
        if distance < nearest:
            best, second, nearest, next_nearest = first + i, best, distance, nearest
        elif distance < next_nearest:
            second, next_nearest = first + i, distance
    return best, second


@compiled
def _voltage(point: Record, spec: Record, model: Record, profile: np.ndarray, tick: int) -> float:
    light = point.irradiance
    if math.isnan(light):
        light = implied_irradiance(point.level if math.isnan(point.peers) else point.peers)
    heat = heat_factor(point.temp_module, point.temp_air, light, spec.gamma_pdc)
    return point.v_dc / heat / model.v_usual / usual(profile, VOLT, tick)


@compiled
def _less_weather(now: np.ndarray, specs: np.ndarray, scratch: np.ndarray, start: int, stop: int) -> None:
    """Take out of each array's VR the shift that its siblings share."""
    first, levels = -1, middle_of(scratch, 0)
    for array in range(start, stop):
        point, spec = now[array], specs[array]
        if math.isnan(point.vr):
            continue
        if spec.peers_start != first:
            first, levels = spec.peers_start, middle_among(now[spec.peers_start : spec.peers_stop]["volt"], scratch)
        own = float(point.volt) if spec.peers_start <= array < spec.peers_stop else np.nan
        shift = median_without(levels, own)
        point.vr /= shared_voltage(shift, point.temp_module, point.temp_air)
        if point.vr < point.raw_vr:  # the larger a rise, the more it is their own, as with modules of another kind
            weather = max(1.0, _SHARED_RISE - 2 * max(0.0, shift - _SHARED_RISE))
            point.vr = max(point.vr, min(point.raw_vr / weather, 1.0))


@compiled
def _faces_away(spec: Record, other: Record) -> bool:
    return angle_between(spec.tilt, spec.azimuth, other.tilt, other.azimuth) > _SAME_ANGLE


@compiled
def _group_own(owns: Middle) -> float:
    """The group's median output by the sensor. One of only two arrays may have gained by itself, so both must."""
    count, lower, _, _ = owns
    median = median_without(owns, np.nan) if count > 1 else np.nan
    return max(lower, 1.0) if count == 2 and median > 1 else median


@compiled
def _discord(point: Record, levels: Middle) -> float:
    """How far apart its siblings are, if it has just two. Shade on one of them is neither a fault nor a repair.

    In strong light it is ignored for an array that has no alarm, so that two of three that fail together are found.
    """
    count, lower, upper, highest = levels
    if count == 3 and point.level < highest:
        lower, upper = upper if point.level <= lower else lower, highest
    counts = count == 2 if math.isnan(point.level) else count == 3 and lower < _WEAK_LIGHT
    return (upper - lower) / (upper + lower) if counts else 0.0


@compiled
def allow_for_the_unknown(point: Record, profile: np.ndarray, tick: int) -> None:
    """Widen the spreads under a sky that is brighter than any learned, or where the temperature probe has come off."""
    light = implied_irradiance(point.peers) if math.isnan(point.poa_global) else point.irradiance
    if light / STC_IRRADIANCE > _BRIGHTER * usual(profile, CLEAR, tick) + _BRIGHTER_BY:
        point.own_spread, point.peer_spread = max(point.own_spread, _NEW_SKY), max(point.peer_spread, _NEW_SKY)
    if is_probe_off(point.temp_module, point.temp_air, point.irradiance):
        point.own_spread = max(point.own_spread, _GUESSED_HEAT)
        point.vr_spread = max(point.vr_spread, _GUESSED_HEAT) if math.isnan(point.peer) else point.vr_spread


@compiled
def ask_siblings(space: Workspace, start: int, stop: int, tick: int, rules: Record) -> None:
    """The second witness, for the arrays of one plant. Each set of siblings is sorted once, whatever its size."""
    now, specs, scratch = space.now, space.specs, space.scratch
    nearest = next_nearest = -1
    first, levels, owns = -1, middle_of(scratch, 0), middle_of(scratch, 0)
    for array in range(start, stop):
        point, spec = now[array], specs[array]
        if not point.learned or math.isnan(point.p_ac) or point.doubted:
            continue
        if spec.peers_start != first:
            first, siblings = spec.peers_start, now[spec.peers_start : spec.peers_stop]
            levels, owns = middle_among(siblings["level"], scratch), middle_among(siblings["own"], scratch)
            nearest, next_nearest = typical(siblings["level"], levels[2], first)
        member, profile = spec.peers_start <= array < spec.peers_stop, space.profiles[array]
        point.peers = median_without(levels, float(point.level) if member else np.nan)
        point.group_own = _group_own(owns) if member else np.nan
        if point.peers >= rules.min_output:
            point.reference = nearest if nearest != array else next_nearest
            point.peer = point.p_ac / space.models[array].pdc0 / usual(profile, PEER, tick) / point.peers
            point.other_plane = not member or _faces_away(spec, specs[point.reference])
            doubt = max(_OTHER_PLANE * point.other_plane, _discord(point, levels))
            point.peer_spread = math.hypot(usual(profile, PEER_SPREAD, tick), doubt)
        if point.p_ac > rules.zero_output * point.rating:
            point.vr = _voltage(point, spec, space.models[array], profile, tick)
            point.raw_vr, point.vr_spread = point.vr, usual(profile, VOLT_SPREAD, tick)
            point.volt = np.nan if math.isnan(point.level) else point.vr
    _less_weather(now, specs, scratch, start, stop)


@compiled
def combine(point: Record, model: Record, high_sun: bool, rules: Record) -> None:
    """Set `share` and `spread`. No alarm opens if the siblings, or the array's own model, find its output normal.

    The steadier of the two sets the spread, and the noisier needs a wider margin to clear the array.
    """
    own = point.own / point.group_own if point.group_own > 1 else point.own  # a dirty sensor clears nobody
    if math.isnan(own) or math.isnan(point.peer):
        point.share, point.spread = (point.peer, point.peer_spread) if math.isnan(own) else (own, point.own_spread)
    else:
        point.spread = min(point.own_spread, point.peer_spread)
        weight = point.peer_spread**2 / (point.own_spread**2 + point.peer_spread**2)
        kindest = max(own - (point.own_spread - point.spread), point.peer - (point.peer_spread - point.spread))
        point.share = max(weight * own + (1 - weight) * point.peer, kindest - _AGREEMENT)
    if math.isnan(point.share):
        return
    brightness = point.own_w / point.rating if math.isnan(point.peer) else point.peers
    point.spread = math.hypot(point.spread, _NOISE / brightness)
    point.brightness = brightness
    point.sunlit = high_sun and brightness >= rules.good_sun
    point.expected_w = expected_power(point.p_ac, point.share, brightness * point.rating)
    point.ra = array_ratio(point.p_ac, point.irradiance, point.rating)
    point.ra_expected = array_ratio(point.expected_w, point.irradiance, point.rating)
    point.ir = point.share / point.vr * model.efficiency / (point.p_ac / point.v_dc / point.i_dc)
