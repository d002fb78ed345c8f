"""Acts on a running deployment, and asks questions of it or of a recording."""
