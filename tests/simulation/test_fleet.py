import pyarrow as pa
import pytest

from pvstream.records.time import TICKS_PER_DAY, time_of
from pvstream.simulation.faults import PLANTED
from pvstream.simulation.fleet import NEW_PLANT_DAYS, Simulation


def test_a_seed_fixes_everything():
    one, same, other = (pa.concat_tables(Simulation(10, 3, seed).readings()) for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


def test_the_fleet_has_mixed_modules_a_new_plant_and_every_kind_of_fault():
    simulation = Simulation(30, 20, 0)
    assert len(simulation.arrays) == 30
    assert len(set(simulation.arrays["gamma_pdc"].to_pylist())) > 2
    assert min(plant.stop - plant.start for plant in simulation.plants) == NEW_PLANT_DAYS * TICKS_PER_DAY
    assert {fault.kind for fault in simulation.faults} == set(PLANTED)


def test_healthy_output_is_plausible_and_each_fault_takes_what_its_label_says():
    simulation = Simulation(8, 20, 0)
    [plant] = simulation.plants
    healthy, faulty = (plant.readings(f).to_pandas().set_index(["array_id", "time"]) for f in ([], simulation.faults))
    sunny = healthy.loc["a01"].query("poa_global > 500")
    assert 0.75 < (sunny.p_ac / plant.arrays[0].pdc0 / sunny.poa_global * 1000).median() < 0.95
    assert len(simulation.faults) == 3
    for fault in simulation.faults:
        key = (fault.array_id, time_of(fault.start))
        assert faulty.p_ac[key] / healthy.p_ac[key] == pytest.approx(1 - fault.loss, abs=0.02)
