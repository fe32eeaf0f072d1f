"""What is known of amplifiers. Takes a stream as its maker's connector sends it; gives its true labels
and units, and its markers as text. The profiles themselves are in devices/.
"""
