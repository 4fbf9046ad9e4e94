"""Readers of instrument and exchange files."""
