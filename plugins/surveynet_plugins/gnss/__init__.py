"""GNSS vectors from RINEX files."""
