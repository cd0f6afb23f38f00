"""The harness: configs, the grid of trials, their clock and errors, result files and provenance."""
