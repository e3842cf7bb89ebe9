"""Computing on points and simplices, with no knowledge of tissue or experiments."""
