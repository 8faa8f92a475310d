"""Reading, array and alarm, each defined once. The Arrow, Spark and JSON schemas derive from these."""
