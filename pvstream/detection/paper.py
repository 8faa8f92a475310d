"""The method of Hsu et al., kept as the reference: a band around the model, n points in a row, then IR and VR."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    NO_ELECTRICS,
    NO_SIBLING,
    OUTPUT,
    PLAIN,
    TOO_MUCH,
    WELL,
    add_loss,
    clear,
    count_bad,
    declare,
)
from pvstream.detection.state import Workspace
from pvstream.models.arrays import model_power
from pvstream.models.model import KNN
from pvstream.physics.power import STC_IRRADIANCE, array_ratio
from pvstream.records.faults import BAD_SENSOR, OPEN_STRING, OUTAGE, SHADING, SHORT_CIRCUIT, UNDERPERFORMANCE


@compiled
def _is_bad(point: Record, rules: Record) -> bool:
    if point.model == KNN:
        return point.share < 1 - rules.knn_loss
    return abs(point.share - 1) > rules.paper_band


@compiled
def _electrics(point: Record, model: Record) -> tuple[float, float]:
    """Current and voltage as shares of what is usual for this array in this light."""
    return point.i_dc / point.poa_global * STC_IRRADIANCE / model.i_usual, point.v_dc / model.v_usual


@compiled
def _healthiest(space: Workspace, start: int, stop: int, rules: Record) -> int:
    """The array nearest to its own model among those that are well now and report current and voltage, or -1."""
    best, distance = -1, np.inf
    for array in range(start, stop):
        point, condition = space.now[array], space.conditions[array, OUTPUT]
        current, voltage = _electrics(point, space.models[array])
        well = condition.kind == WELL and current > 0 and voltage > 0 and not _is_bad(point, rules)
        if well and abs(point.share - 1) < distance:
            best, distance = array, abs(point.share - 1)
    return best


@compiled
def _diagnose(point: Record, measured: bool, rules: Record) -> tuple[int, int]:
    """The kind and its cause. WELL where the sibling's current and voltage do not confirm a fault."""
    if math.isnan(point.ir + point.vr):
        if point.share > 1:
            return BAD_SENSOR, TOO_MUCH
        return UNDERPERFORMANCE, NO_SIBLING if measured else NO_ELECTRICS
    if point.share > 1:
        return WELL, PLAIN
    # The first point of a run often holds some minutes from before the fault, which stay in the mean.
    if point.share < rules.paper_dead_ratio and point.ir < rules.paper_dead_ratio + 1 / rules.paper_points:
        return OUTAGE, PLAIN
    if point.ir < rules.paper_low_ratio:
        return SHADING if point.vr < rules.paper_low_ratio else OPEN_STRING, PLAIN
    return SHORT_CIRCUIT if point.vr < rules.paper_low_ratio else WELL, PLAIN


@compiled
def _bad_point(point: Record, state: Record, condition: Record, measured: bool, tick: int, rules: Record) -> None:
    count_bad(condition, tick, 1)
    condition.good = 0
    add_loss(condition, point.expected_w - point.p_ac, point.minutes)
    if condition.bad == 1 or math.isnan(state.ir + state.vr + point.ir + point.vr):
        state.ir, state.vr = point.ir, point.vr
    else:
        weight = 1 / min(condition.bad, rules.paper_points)
        state.ir, state.vr = state.ir + weight * (point.ir - state.ir), state.vr + weight * (point.vr - state.vr)
    point.ir, point.vr = state.ir, state.vr
    if condition.bad < rules.paper_points:
        return
    kind, cause = _diagnose(point, measured, rules)
    if condition.kind != WELL:  # a new diagnosis must hold as long as the first, and say more than "unknown"
        state.rival_count = min(state.rival_count + 1, rules.paper_points) if kind == state.rival else 1
        state.rival = kind
        if state.rival_count < rules.paper_points or (cause != PLAIN and condition.cause == PLAIN):
            return
    if kind != WELL:
        declare(condition, kind, cause, True)


@compiled
def judge_by_paper(space: Workspace, plant: Record, tick: int, rules: Record) -> None:
    now, models = space.now, space.models
    for array in range(plant.start, plant.stop):
        point = now[array]
        if point.poa_global >= rules.ra_min_irradiance and point.watched:
            model = models[array]
            samples = space.samples[model.knn_start : model.knn_stop]
            point.expected_w = model_power(point.model, model, samples, point.poa_global, rules)
            point.share = point.p_ac / point.expected_w
            point.ra = array_ratio(point.p_ac, point.poa_global, point.rating)
            point.ra_expected = array_ratio(point.expected_w, point.poa_global, point.rating)

    in_plant, in_group, group_stop = _healthiest(space, plant.start, plant.stop, rules), -1, -1
    for array in range(plant.start, plant.stop):
        if array >= group_stop:
            group_stop = space.specs[array].group_stop
            in_group = _healthiest(space, array, group_stop, rules)
        point, condition = now[array], space.conditions[array, OUTPUT]
        if math.isnan(point.share):
            continue
        if not _is_bad(point, rules):
            condition.bad = 0
            condition.good += condition.kind != WELL
            if condition.good >= rules.paper_points:
                clear(condition, PLAIN)
            continue
        current, voltage = _electrics(point, models[array])
        point.reference = in_group if in_group >= 0 else in_plant
        if point.reference >= 0:
            their_current, their_voltage = _electrics(now[point.reference], models[point.reference])
            point.ir, point.vr = current / their_current, voltage / their_voltage
        _bad_point(point, space.states[array], condition, not math.isnan(current + voltage), tick, rules)
