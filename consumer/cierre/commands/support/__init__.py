"""What several commands share, and the parts of `run` and `demo` that are slow to import."""
