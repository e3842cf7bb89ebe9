"""Currents that are driven through electrodes: the complete electrode model."""
