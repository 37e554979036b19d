"""A partition on disk: a folder for each day and one for the registry, of pieces that never change, and an index."""
