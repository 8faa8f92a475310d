"""What is so about a reading: impossible, frozen, at a limit, in shade or under snow. Each has one definition."""
