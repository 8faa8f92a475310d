"""The signals as the map and the group see them: in tolerances, with harm below zero."""

from dataclasses import dataclass, replace

import numpy as np

from pvstream.prognosis import robust
from pvstream.prognosis.signals import Reference
from pvstream.records.time import NEVER

# How far a healthy array's signal wanders in a few weeks, from Madrid's 2018 and 2019. Its own scatter is added.
_WANDER = {
    "power": 0.025,
    "current": 0.04,
    "voltage": 0.006,
    "efficiency": 0.004,
    "heat": 0.012,
    "grid": 0.01,
    "balance": 0.01,
}
_WORSE_WHEN_HIGHER = ("heat", "grid")
_LEAST_ALIKE = 4
_AS_BUILT = 0.05  # share by which sound arrays of one build differ, by their modules' tolerance, cables and site; ours


@dataclass(frozen=True)
class Drift:
    names: list[str]
    tolerances: np.ndarray
    """Arrays × signals: the change of a ratio that is a score of 1. NaN for a signal that is not used."""
    scores: np.ndarray
    """Arrays × days × slots × signals."""

    @classmethod
    def of(cls, reference: Reference) -> "Drift":
        ratios = reference.signals.ratios
        tolerances = {name: np.hypot(reference.scatter[name], _WANDER[name]) for name in ratios}
        tolerances |= {name: -tolerances[name] for name in _WORSE_WHEN_HIGHER if name in ratios}
        if "efficiency" in ratios:  # power would only repeat its three factors
            tolerances["power"] = robust.where(np.isnan(tolerances["efficiency"]), tolerances["power"])
        tolerances = {name: found for name, found in tolerances.items() if np.isfinite(found).any()}
        scores = np.stack([(ratios[name] - 1) / found[:, None, None] for name, found in tolerances.items()], -1)
        scores = robust.where(reference.signals.running[..., None], scores)
        return cls(list(tolerances), np.stack(list(tolerances.values()), -1), scores)

    @property
    def harm(self) -> np.ndarray:
        """The scores with gains cut short, so that a wash or a repair is no anomaly."""
        return np.minimum(self.scores, 1)

    def among_equals(self, reference: Reference) -> "Drift":
        """With each array's standing shortfall beside siblings of the same build, which its own history cannot show."""
        layout = reference.signals.conditions.days.layout
        specs, gain = layout.fleet.specs, reference.usual.twin.units["power"]
        build = np.column_stack([specs[name] for name in ("group_stop", "pdc0", "pac0", "strings")])
        kinds = np.unique(np.nan_to_num(build), axis=0, return_inverse=True)[1]
        comparable = np.isfinite(specs["pdc0"] + gain) & (specs["relearn_from"] == NEVER)
        shortfall = np.zeros(len(gain), np.float32)
        for kind in np.flatnonzero(np.bincount(kinds, comparable) >= _LEAST_ALIKE):
            alike = comparable & (kinds == kind)
            shortfall[alike] = gain[alike] / np.median(gain[alike]) - 1
        shortfall[shortfall > -_AS_BUILT] = 0
        shift = shortfall[:, None] * np.isin(self.names, ("power", "current")) / self.tolerances
        return replace(self, scores=self.scores + shift[:, None, None])

    def lately(self, first: int, points: int) -> np.ndarray:
        """Arrays × days from `first` on × signals: the median score of the last `points` points."""
        places = robust.trailing(np.isfinite(self.scores).any(-1), points)[0][:, first:]
        series = self.scores.reshape(len(places), -1, len(self.names))
        return robust.median(series[np.arange(len(places))[:, None, None], places], 2)

    def moved(self, array: int, scores: np.ndarray) -> list[tuple[str, float]]:
        """The signals that are a tolerance or more to the bad, the furthest first, each with its change."""
        furthest = [n for n in np.argsort(scores) if scores[n] <= -1]
        return [(self.names[n], float(scores[n] * self.tolerances[array, n])) for n in furthest]


def off(scores: np.ndarray) -> np.ndarray:
    """Whether any signal, along the last axis, is a tolerance or more to the bad."""
    return np.asarray((scores <= -1).any(-1))
