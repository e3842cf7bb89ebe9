"""A paced beat: the monodomain equation, read as potentials over time or as activation times."""
