"""The library calls: short functions that join the parts, and import Firedrake only once the input is checked."""
