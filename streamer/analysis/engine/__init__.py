"""Takes inputs; routes them through the stages, and gives numbered messages.
`TransientMode._process` is the way of one trial.
"""
