"""A user's fit, shared by the estimators and by `ihsbench solve`."""
