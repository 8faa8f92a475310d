"""Plants and faults from physics, for the demo, the tests and the benchmarks."""
