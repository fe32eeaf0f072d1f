"""Takes messages; gives tables and lines that are safe to print on any console."""
