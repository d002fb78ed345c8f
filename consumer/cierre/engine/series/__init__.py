"""Which series exist, and whether they are trading."""
