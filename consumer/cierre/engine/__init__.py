"""The state machine: records in, outputs out. It has no I/O, no clock and no randomness of its own."""
