"""The contract terms, as pure functions."""
