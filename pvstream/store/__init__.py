"""Delta tables and data folders, with no JVM."""
