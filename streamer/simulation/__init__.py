"""Takes a synthetic subject's traits, or a recording; gives real LSL streams."""
