"""The default method. An array is judged by its own model, its siblings, and its habits at this time of day."""
