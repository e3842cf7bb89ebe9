"""Arrays in, estimates out. Needs numpy alone, so a prepared detector starts quickly."""
