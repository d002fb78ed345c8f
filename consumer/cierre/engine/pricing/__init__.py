"""Works prices out. Publishing them is the job of `settlement`."""
