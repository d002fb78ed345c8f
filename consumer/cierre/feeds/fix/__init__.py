"""FIX logs."""
