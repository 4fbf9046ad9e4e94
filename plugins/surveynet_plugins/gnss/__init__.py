"""GNSS vectors from RINEX files, and satellite visibility for planning.

Data flow of one baseline:

    observations, navigation -> positioning -> differences -> arcs -> normal_points
    -> estimation (with noise and ambiguities) -> baseline
"""
