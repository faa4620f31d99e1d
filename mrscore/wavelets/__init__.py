"""Time-frequency transforms: Morlet, SLTF, and wavelets made from metabolites."""
