"""Takes one trial; gives its estimated waveform and P100. One file a method; `methods.py` chooses."""
