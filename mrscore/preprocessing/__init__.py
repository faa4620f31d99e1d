"""The steps between a raw scan and an analysis."""
