"""One shard at work: its loop, inputs, commits and recovery."""
