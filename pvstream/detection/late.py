"""Rows that come after their tick's main turn are judged by the same checks. This undoes what must not come of that.

A witness has been judged at that tick already, so it is put back as it was. A backlog is judged from a clean start, and
can open and resolve alarms of its own, but cannot touch one that stands.
"""

import math
from typing import NamedTuple

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import CHANNELS, IRRADIANCE, OUTPUT, SIGNAL, WELL
from pvstream.detection.state import State, Workspace, forget


class Copy(NamedTuple):
    states: np.ndarray
    conditions: np.ndarray
    clocks: np.ndarray

    @classmethod
    def room_for(cls, state: State) -> "Copy":
        return cls(np.empty_like(state.arrays), np.empty_like(state.conditions), np.empty_like(state.plants))


@compiled
def copy_plant(space: Workspace, clocks: np.ndarray, p: int, plant: Record, copy: Copy) -> None:
    copy.clocks[p] = clocks[p]
    for array in range(plant.start, plant.stop):
        copy.states[array] = space.states[array]
        for channel in range(CHANNELS):
            copy.conditions[array, channel] = space.conditions[array, channel]


@compiled
def restore_witnesses(space: Workspace, plant: Record, copy: Copy) -> None:
    """Only the subjects keep what this turn found. A sensor keeps it if no witness had shown its reading before."""
    now, states, conditions, seen = space.now, space.states, space.conditions, False
    for array in range(plant.start, plant.stop):
        if array == plant.start or space.specs[array - 1].group_stop == array:
            seen = False
            for point in now[array : space.specs[array].group_stop]:
                seen = seen or not (point.expected or math.isnan(point.poa_global))
        sensor = copy.states[array] if seen else states[array]
        light_still, last_light = sensor.light_still, sensor.last_light
        if not now[array].expected:
            states[array] = copy.states[array]
        states[array].light_still, states[array].last_light = light_still, last_light
        for channel in range(CHANNELS):
            if seen if channel == IRRADIANCE else not now[array].expected:
                conditions[array, channel] = copy.conditions[array, channel]


@compiled
def begin_backlog(space: Workspace, clocks: np.ndarray, p: int, plant: Record, tick: int, copy: Copy) -> None:
    copy_plant(space, clocks, p, plant, copy)
    clocks[p].judged, clocks[p].sunny, clocks[p].dark_since = tick - 1, tick - 1, 0
    for array in range(plant.start, plant.stop):
        state = space.states[array]
        forget(state)
        state.last, state.normal, state.produced = 0, tick, min(state.produced, tick)
        for condition in space.conditions[array]:
            condition.bad *= condition.kind != WELL


@compiled
def restore_standing(space: Workspace, plant: Record, copy: Copy) -> None:
    for array in range(plant.start, plant.stop):
        for channel in range(CHANNELS):
            if channel == SIGNAL or copy.conditions[array, channel].held != WELL:
                space.conditions[array, channel] = copy.conditions[array, channel]


@compiled
def end_backlog(space: Workspace, clocks: np.ndarray, p: int, plant: Record, copy: Copy) -> None:
    """A fault that stands at the backlog's end is handed on to the newer readings, which will resolve it or not."""
    clocks[p] = copy.clocks[p]
    for array in range(plant.start, plant.stop):
        old, live = space.states[array], copy.states[array]
        if copy.conditions[array, OUTPUT].held == WELL and space.conditions[array, OUTPUT].kind != WELL:
            live.share, live.ir, live.vr, live.weight = old.share, old.ir, old.vr, old.weight
            live.suspended, live.recovery = old.suspended, 0.0
        space.states[array] = live
        for channel in range(CHANNELS):
            if space.conditions[array, channel].held == WELL:
                space.conditions[array, channel] = copy.conditions[array, channel]
