"""The catalogue, its download and cache, and synthetic problems."""
