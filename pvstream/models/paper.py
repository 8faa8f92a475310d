"""The reference method's fit."""

from pvstream.compiled import as_record
from pvstream.models.arrays import first_columns, fit_array, usual_electrics
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.models.ra import steady_points
from pvstream.physics.power import nameplate
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings


def fit_paper(fleet: Fleet, history: History, as_of: int, settings: Settings) -> Models:
    """Algorithm 1 for every array, on all of its history: as in the paper, past faults are not taken out."""
    models, samples = Models.empty(len(fleet), as_of), {}
    rules = as_record(settings.ra.model_dump())
    stop = as_of - history.first
    knn_from = stop - round(settings.knn.days * TICKS_PER_DAY)
    for array, start in enumerate(first_columns(fleet, history, as_of, settings.ra.days)):
        model, power, light = models.fits[array], history["p_ac"][array], history["poa_global"][array]
        model["pdc0"] = nameplate(fleet.specs["pdc0"][array], power[start:stop], light[start:stop])
        model["window_start"], model["window_end"] = history.first + start, as_of
        power, light = power[start:stop], light[start:stop]
        columns = steady_points(power, light, 0, stop - start, rules)
        usual_electrics(history["i_dc"][array, start:stop], history["v_dc"][array, start:stop], light, columns, model)
        if (own := fit_array(power, light, columns, model, rules, knn_from - start)) is not None:
            samples[array] = own
    return models.with_samples(samples)
