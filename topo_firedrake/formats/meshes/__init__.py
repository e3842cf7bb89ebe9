"""Mesh files: a reader per format, and what is checked of all."""
