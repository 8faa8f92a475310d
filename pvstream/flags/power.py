"""What is so about a power reading. Powers are in W, and `rating` is the nameplate or its estimate.

`from_dc` is the AC power that the DC side implies: voltage times current, times the array's usual ratio of AC to that.
A flag is false where its inputs are NaN. Unless a source is named, a number is ours.
"""

import numpy as np

from pvstream.compiled import Values, elementwise, where
from pvstream.physics.power import STC_IRRADIANCE

NIGHT_ELEVATION = -5.0  # degrees of the sun below which no array makes power
FROZEN_MINUTES = 30  # for which a value must stand still before other readings can show it to be frozen
LOWEST_CLIPPING = 0.4  # share of the rating: no inverter is so small that it clips below this
MOST_OUTPUT = 1.35  # share of the nameplate that cold modules make in the light off a cloud's edge
BATTERY_MINUTES = 60  # of changing power at night that show a battery behind the inverter
UNIT_STEP = 30.0  # a reading this many times off is in another unit, whatever the fault
IN_USE_AMPS = 0.5  # an input below this carries nothing: idle ones read up to some tenths
DEAD_SHARE = 0.05  # of its expected current, below which a string is open; diffuse light gives a shaded one more

_AT_LIMIT = 0.95  # share of p_limit at which an inverter holds its output; tuned
_LIMIT_SLACK = 0.005  # share of the rating, so that a p_limit of zero counts too
_AT_RATING = 0.98  # share of pac0; tuned
_MOST_RATIO = 1.5  # times what the light, or the DC side, allows
_DC_TOLERANCE = 0.1  # share by which AC power may differ from `from_dc` under a good load
_LEAST_EFFICIENCY = 0.5  # times its usual: an inverter that wasted more as heat would burn
_OVERSHOOT = 1.03  # times its limit, which an inverter's power does not pass
# Shares of the rating below which a reading proves nothing, by how fine the test is.
STANDBY, _DIM, _LIGHT_LOAD, _GOOD_LOAD = 0.02, 0.05, 0.1, 0.2


@elementwise
def is_zero(p_ac: Values, rating: Values, zero_output: float) -> Values:
    """`zero_output` is the share of the rating that counts as nothing."""
    return p_ac <= where(np.isnan(rating), 0.0, zero_output * rating)


@elementwise
def is_curtailed(p_ac: Values, p_limit: Values, pac0: Values, rating: Values) -> Values:
    """At the limit that the grid or the operator set. A limit at or above the inverter's rating is none."""
    return (p_ac >= _AT_LIMIT * p_limit - _LIMIT_SLACK * rating) & ~(p_limit >= pac0)


@elementwise
def is_clipped(p_ac: Values, pac0: Values) -> Values:
    """At the inverter's rating, or at the level at which it has been seen to clip."""
    return p_ac >= _AT_RATING * pac0


@elementwise
def is_limited(p_ac: Values, p_limit: Values, pac0: Values, rating: Values) -> Values:
    return is_curtailed(p_ac, p_limit, pac0, rating) | is_clipped(p_ac, pac0)


@elementwise
def exceeds_light(p_ac: Values, poa_global: Values, rating: Values) -> Values:
    """More power than the irradiance allows, so one of the two readings is wrong."""
    output = p_ac / rating
    return (output > _DIM) & (output > _MOST_RATIO * poa_global / STC_IRRADIANCE)


@elementwise
def is_too_high(p_ac: Values, from_dc: Values, poa_global: Values, pdc0: Values) -> Values:
    """More than the nameplate allows, or than both the light and the DC side do."""
    exceeds_dc = (from_dc > _LIGHT_LOAD * pdc0) & (p_ac > _MOST_RATIO * from_dc)
    return (p_ac > MOST_OUTPUT * pdc0) | (exceeds_dc & exceeds_light(p_ac, poa_global, pdc0))


@elementwise
def is_in_milliwatts(p_ac: Values, p_dc: Values, rating: Values) -> Values:
    """About 1,000 times too large."""
    exceeds_dc = (p_dc > STANDBY * rating) & (p_ac > UNIT_STEP * p_dc) & (p_ac > 2 * rating)
    return (p_ac > UNIT_STEP * rating) | exceeds_dc


@elementwise
def is_in_kilowatts(p_ac: Values, p_dc: Values, rating: Values) -> Values:
    """About a thousandth of the DC power, within a factor of three."""
    thousandth = p_dc / UNIT_STEP**2
    return (p_dc > _LIGHT_LOAD * rating) & (p_ac > thousandth / 3) & (p_ac < thousandth * 3)


@elementwise
def is_frozen(
    p_ac: Values, still_minutes: Values, from_dc: Values, poa_global: Values, elevation: Values, rating: Values
) -> Values:
    """The value stands exactly still, above what the night, the light or the DC side allows.

    Below that, it may be an inverter at a limit. Only its end can tell: see `leaves_ceiling`.
    """
    exceeds_dc = (from_dc > _GOOD_LOAD * rating) & (p_ac > (1 + _DC_TOLERANCE) * from_dc)
    disproved = (elevation < NIGHT_ELEVATION) | exceeds_light(p_ac, poa_global, rating) | exceeds_dc
    return (still_minutes >= FROZEN_MINUTES) & (p_ac > STANDBY * rating) & disproved


@elementwise
def lags_dc(p_ac: Values, from_dc: Values, rating: Values) -> Values:
    """Less power than the DC side implies. An inverter at a limit draws less DC power, so that is not the cause."""
    return (from_dc > _GOOD_LOAD * rating) & (p_ac < (1 - _DC_TOLERANCE) * from_dc)


@elementwise
def is_below_dc(p_ac: Values, from_dc: Values, rating: Values) -> Values:
    """So much less than the DC side delivers that the meter must be wrong."""
    return (from_dc > _LIGHT_LOAD * rating) & (p_ac < _LEAST_EFFICIENCY * from_dc)


@elementwise
def is_from_battery(p_ac: Values, p_dc: Values, elevation: Values, rating: Values) -> Values:
    """Power at night, with none from the modules."""
    return (elevation < NIGHT_ELEVATION) & (p_ac > STANDBY * rating) & (p_ac < rating) & (np.abs(p_dc) < 0.1 * p_ac)


@elementwise
def leaves_ceiling(p_ac: Values, held: Values) -> Values:
    """Whether this reading, next to a spell at the value `held`, shows that the value was no limit."""
    return p_ac > _OVERSHOOT * held
