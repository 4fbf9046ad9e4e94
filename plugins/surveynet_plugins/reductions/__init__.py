"""Reductions of raw observations."""
