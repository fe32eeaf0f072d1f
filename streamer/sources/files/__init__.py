"""Takes a path; gives a recording: its EEG, markers and light sensor on one time base.
`read.py` chooses the format.
"""
