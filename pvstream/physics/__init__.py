"""Sun, cell temperature, power from light, and energy from power."""
