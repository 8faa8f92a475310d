"""What an array has always done, and so no witness finds odd: too little for its nameplate, or shade every day."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    NAMEPLATE,
    OUTPUT,
    PLAIN,
    RECURRING,
    WEAK,
    WELL,
    add_loss,
    clear,
    count_bad,
    declare,
)
from pvstream.detection.state import Workspace
from pvstream.flags.cover import is_shaded
from pvstream.models.model import PEER
from pvstream.models.profile import usual
from pvstream.models.robust import median_without, middle_of
from pvstream.records.faults import SHADING, UNDERPERFORMANCE

_STRONG_SUN = 0.4  # share of nameplate from which arrays are compared by their nameplates; ours
_FEWEST_TWINS, _TWIN_MARGIN = 3, 0.6  # among this many arrays of one nameplate, this share of the usual margin; ours
_SHADE_MINUTES = 90  # of shade that open its alarm; ours
_SHADE_GONE_MINUTES = 6000  # of sun without it, some two weeks, that resolve it; ours


@compiled
def _output(point: Record, spec: Record, condition: Record, rules: Record) -> float:
    """For its registered nameplate, where that can be compared."""
    output = point.p_ac / spec.pdc0
    comparable = output > rules.zero_output and condition.kind == WELL and not (point.limited or point.doubted)
    return output if comparable and not point.explained > 0 else np.nan


@compiled
def check_nameplates(space: Workspace, start: int, stop: int, tick: int, rules: Record) -> None:
    """For one group. The weak array's profile is still learned, so that a new fault on it is still found."""
    now, specs, conditions, count = space.now, space.specs, space.conditions, 0
    for array in range(start, stop):
        space.scratch[count] = _output(now[array], specs[array], conditions[array, OUTPUT], rules)
        count += not math.isnan(space.scratch[count])
    middle, alike = middle_of(space.scratch, count), count >= _FEWEST_TWINS
    for array in range(start, stop):
        alike = alike and specs[array].pdc0 == specs[start].pdc0 and not now[array].other_plane
    weak = 1 - (1 - rules.weak_ratio) * (_TWIN_MARGIN if alike else 1.0)
    for array in range(start, stop):
        point, state, condition = now[array], space.states[array], conditions[array, NAMEPLATE]
        output = _output(point, specs[array], conditions[array, OUTPUT], rules)
        siblings = median_without(middle, output)
        if math.isnan(output) or not siblings > _STRONG_SUN or specs[array].relearn_from <= tick:
            continue
        ratio = output / siblings
        if ratio < weak:
            state.weak_own, state.weak_siblings = (state.weak_own, state.weak_siblings) if condition.bad else (0.0, 0.0)
            count_bad(condition, tick, point.minutes)
            condition.good = 0
        elif ratio > (1 + weak) / 2:
            condition.bad = 0
            condition.good += point.minutes * (condition.kind != WELL)
            if condition.good >= rules.weak_minutes / 2:
                clear(condition, PLAIN)
        if condition.bad > 0:
            add_loss(condition, (siblings - output) * point.rating, point.minutes)
            state.weak_own, state.weak_siblings = state.weak_own + output, state.weak_siblings + siblings
        if condition.kind == WELL and condition.bad >= rules.weak_minutes:
            point.share, point.expected_w = state.weak_own / state.weak_siblings, point.p_ac / ratio
            declare(condition, UNDERPERFORMANCE, WEAK, True)


@compiled
def check_shade(point: Record, model: Record, profile: np.ndarray, condition: Record, tick: int, rules: Record) -> None:
    """One alarm stands for the season."""
    if point.other_plane or not point.peers > rules.good_sun:
        return
    usually = usual(profile, PEER, tick) / model.level
    if is_shaded(max(usually, usually * point.peer), 1.0, rules.shade_loss):
        count_bad(condition, tick, point.minutes)
        condition.good = 0
        add_loss(condition, point.p_ac * (1 / usually - 1), point.minutes)
        if condition.kind == WELL and condition.bad >= _SHADE_MINUTES:
            point.share, point.expected_w = usually, point.p_ac / usually
            declare(condition, SHADING, RECURRING, False)
    elif condition.bad > 0:
        condition.good += point.minutes
        if condition.good >= _SHADE_GONE_MINUTES:
            clear(condition, PLAIN)
