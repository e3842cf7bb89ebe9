"""Frozen descriptions that check themselves: cases, measurements and results. No files, and no Firedrake."""
