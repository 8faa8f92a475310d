"""The collector: from inverters, MQTT and loggers' files to the readings topic."""
