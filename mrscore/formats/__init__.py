"""Readers, one module a file format, and the writer of NIfTI-MRS."""
