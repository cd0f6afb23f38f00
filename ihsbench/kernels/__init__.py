"""The compiled loops, the threads that run them, and the machine's limits."""
