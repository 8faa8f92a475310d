"""Fault detection for fleets of photovoltaic arrays. The public surface is listed in docs/reference.md."""
