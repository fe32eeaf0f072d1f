"""One file a format. Each takes a path, and gives a recording."""
