"""Outputs, set out for people."""
