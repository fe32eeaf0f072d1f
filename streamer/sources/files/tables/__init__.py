"""Takes a text file, however it was saved; gives its columns as names and numbers."""
