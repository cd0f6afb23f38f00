"""Fits, paths, cross-validation and inference, on arrays alone."""
