"""Seeded simulations, with their truth attached."""
