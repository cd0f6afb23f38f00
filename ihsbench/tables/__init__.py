"""From a file to A and b: one module a format, and `reading` to choose among them."""
