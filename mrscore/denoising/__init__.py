"""Denoisers, one module a method, behind one contract."""
