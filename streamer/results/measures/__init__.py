"""One file a measure. `results.gather` pairs them and holds them against limits."""
