"""Configuration, recordings, importers and bulletins."""
