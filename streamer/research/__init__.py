"""For researchers. Takes recordings, MNE's objects or session folders; gives results in Python, a study's
summary, or a BIDS data set. All analysis goes through `session.offline`, and so through the one engine.
"""
