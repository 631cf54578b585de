"""The schedule: which passes run, on which tiles, on which threads."""
