"""Takes trials and their averages; gives detection, peaks with intervals, and the verdict."""
