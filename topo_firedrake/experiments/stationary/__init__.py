"""The paper's experiment:  -div(K grad u) + c χ u³ = f,  read at points of the boundary."""
