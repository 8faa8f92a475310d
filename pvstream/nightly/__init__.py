"""The nightly clock: arrays with no irradiance sensor, judged over weeks by their neighbours and their clear days."""
