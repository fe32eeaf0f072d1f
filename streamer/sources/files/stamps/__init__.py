"""Takes a whole recording's time stamps; gives them without jitter or repeats, with their gaps kept.
Unlike the engine's dejitter it can look ahead, and so finds a rate and steps that the jitter hides.
"""
