"""What a case is made of: plain frozen data, with no files and no Firedrake."""
