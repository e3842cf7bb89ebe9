"""The estimator, written once on arrays. It needs numpy alone, so a prepared detector starts quickly."""
