"""The `vep-streamer` command, one file a subcommand. Takes options and a config file; calls the layers
below, and prints.
"""
