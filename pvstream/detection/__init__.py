"""Evidence, diagnosis and an alarm's life. `step.step` is the one kernel that the stream and the backtest share."""
