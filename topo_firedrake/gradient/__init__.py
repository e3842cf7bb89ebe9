"""The paper's method: Algorithms 1 to 3 of Beretta, Manzoni and Ratti. Start with `algorithms`."""
