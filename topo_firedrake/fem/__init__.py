"""The finite element work that all experiments share. Import it late: Firedrake takes seconds."""
