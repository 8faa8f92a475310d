"""The Spark jobs. No other room imports pyspark."""
