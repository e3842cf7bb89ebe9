"""The estimator: one posterior over lesions and flaws, for any forward model.

`estimation` is the way in. To see how the number of lesions is chosen, read in this order:

1. `posterior.count`: the prior odds on it, which the false-alarm rate sets.
2. `posterior.fit.Fit.log_evidence`: how probable one mode is.
3. `search.search`: how the modes are found.
4. `results.explanations`: modes with the same lesions add up, and the most probable sum is reported.
"""
