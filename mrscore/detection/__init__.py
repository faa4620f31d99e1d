"""Decide which metabolites a spectrum holds."""
