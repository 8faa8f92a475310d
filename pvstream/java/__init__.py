"""Finding Java, and the jars that Spark and the local broker need."""
