"""Everything that needs Firedrake. Import it late: that takes seconds."""
