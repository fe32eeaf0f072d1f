"""Takes time-stamped samples and stimuli; gives each onset's place among the samples."""
