"""Lesion models: the ways in which a fit describes an inclusion by parameters."""
