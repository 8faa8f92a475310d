"""Which witness an array has, and in plain words what it lacks."""

import numpy as np

from pvstream.nightly.areas import NEAREST
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.watch import Watch


def notes(watch: Watch, positions: np.ndarray, hearing: Hearing) -> list[tuple[str | None, str | None]]:
    """For each array, its witness, which is None if nothing can judge it, and why that is not another plant."""
    able, plants = hearing.able(), watch.fleet.plants[watch.fleet.specs["plant"][hearing.rows]]
    trusted, witness = hearing.compared["neighbours"].trusted, np.select(list(able.values()), list(able), "")
    for at, array in enumerate(positions.tolist()):
        if loss := watch.memory.losses.get(array):
            witness[at] = loss.witness
    reach = f"{watch.settings.nightly.reach_km:g} km"
    reasons = {
        "it has no position, so no neighbours": np.isnan(plants["latitude"] + plants["longitude"]),
        "it makes power at night by its position: check latitude, longitude and its clock": (
            ~hearing.window.placed[hearing.rows]
        ),
        "": trusted[:, :NEAREST].any(axis=1) | (witness == "satellite"),
        f"no other plant lies within {reach}": (hearing.candidates[:, :NEAREST] < 0).all(axis=1),
        "it shares too few healthy days with its neighbours": np.isnan(hearing.normals["pairs"]["spread"]).all(axis=1),
    }
    note = np.select(list(reasons.values()), list(reasons), f"no plant within {reach} tracks it: check its position")
    return [(said or None, why or None) for said, why in zip(witness.tolist(), note.tolist(), strict=True)]
