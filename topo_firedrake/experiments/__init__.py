"""A package for each kind of measurement. Start with `base`."""
