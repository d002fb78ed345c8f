"""Runs a feed: its checkpoints, and the one path by which it publishes."""
