"""`survey compare`: displacements between two epochs."""
