"""Sparse least squares. Nothing here knows a model by name."""
