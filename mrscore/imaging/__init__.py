"""From an MRSI grid to metabolite maps."""
