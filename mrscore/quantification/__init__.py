"""Measure the lines of a spectrum."""
