"""The one reader of people's tables, for data folders and imports alike: bytes, cells, numbers, units and times."""
