"""The noise model: everything but lesions that moves the readings, as a Gaussian with variance components."""
