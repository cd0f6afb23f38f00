"""A as dense rows, sparse rows or blocks on a cluster, and the passes over it."""
