"""Penalties and constraints: each has a value, an exact quadratic step and an optimality test."""
