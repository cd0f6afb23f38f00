"""The catalogue, its download and cache, readers for users' files, and synthetic problems."""
