"""The laws of tissue that the experiments share."""
