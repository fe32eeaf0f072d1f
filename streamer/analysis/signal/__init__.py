"""Takes the samples around an onset; gives a derived, filtered and screened trial."""
