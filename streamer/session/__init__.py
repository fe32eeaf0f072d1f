"""The session folder. Takes the engine's inputs and messages, and writes them; gives them back,
to be analysed again or reported.
"""
