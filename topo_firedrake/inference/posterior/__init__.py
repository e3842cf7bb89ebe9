"""The posterior over the count, the lesions and the nuisance parameters: its density, modes, evidence and draws."""
