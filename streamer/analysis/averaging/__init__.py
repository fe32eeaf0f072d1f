"""Takes accepted trials; gives the conventional and the subspace average, each with its ρ."""
