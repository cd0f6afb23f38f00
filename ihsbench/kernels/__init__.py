"""How code is compiled and run: vectors, the thread pool and the machine's limits."""
