"""The tables of a result, in metres and degrees."""
