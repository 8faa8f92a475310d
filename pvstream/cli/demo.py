"""The simulated fleet that `run` uses when given no data, and how its alarms compare with what was planted."""

from dataclasses import replace
from pathlib import Path

from pvstream.cli.terminal import count, duration, say
from pvstream.records.alarm import Event
from pvstream.records.time import TICKS_PER_DAY
from pvstream.simulation.fleet import Simulation
from pvstream.simulation.street import lost_string, street
from pvstream.simulation.wear import WornSimulation
from pvstream.store.simulated import write_simulation
from pvstream.trial.outcome import Dispatches


def demo_fleet(worn: bool) -> Simulation:
    """The console needs a worn one: two months of dirt, rain and incidents, and faults that still stand at the end."""
    if worn:
        fleet: Simulation = WornSimulation(arrays=57, days=60, seed=0, faulty_days=3)
        fleet.faults = [replace(fault, stop=fleet.stop) if n else fault for n, fault in enumerate(fleet.faults)]
    else:
        fleet = Simulation(arrays=30, days=22, seed=0, faulty_days=2)
    roofs = street(6, fleet.start, fleet.stop, seed=0)
    fleet.plants += roofs
    fleet.faults.append(
        lost_string(roofs[2], fleet.faulty_from - 2 * TICKS_PER_DAY, fleet.stop)
    )  # it takes days to find
    return fleet


def write_demo(simulation: Simulation, path: Path) -> None:
    for _ in write_simulation(simulation, path):
        pass


def compare(simulation: Simulation, events: list[Event]) -> None:
    dispatches, explained, found = Dispatches(events), set[str](), 0
    say()
    say("Planted faults (simulated data)", "bold")
    for fault in sorted(simulation.faults, key=lambda fault: fault.start):
        verdict = "missed"
        if outcome := dispatches.found(fault):
            explained, found = explained | outcome.alarm_ids, found + 1
            verdict = f"found after {duration(outcome.after)}, as {outcome.kind}"
        say(f"  {fault.plant_id + ' ' + fault.array_id:13} {fault.kind:14} {fault.loss:4.0%}  {verdict}")
    false = len(dispatches.ids - explained)
    say(f"Found {found} of {len(simulation.faults)}, with {count(false, 'false dispatch')}.", "bold")
