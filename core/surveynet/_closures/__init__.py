"""Closures: sums of observations that must come to nothing, whatever the coordinates.

Values predicted from any one set of positions close exactly, in any frame. So each closure is a
linear combination K of the misclosures (observed less predicted), and its variance is K Σ Kᵀ.
"""
