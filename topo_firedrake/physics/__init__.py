"""One package per experiment, and the laws of tissue that they share."""
