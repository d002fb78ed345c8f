"""The fast path at work. Importing any of these modules loads numba."""
