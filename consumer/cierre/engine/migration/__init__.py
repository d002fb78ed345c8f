"""Opens the snapshots of earlier releases."""
