"""One file a measure. Only `results.gather` calls these."""
