"""The machinery of any study: config, grid, clock, result files, provenance, rivals and plug-ins.

Nothing here names a study. Each is passed in as an `Experiment`.
"""
