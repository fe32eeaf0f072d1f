"""Takes LSL streams or a file; gives the engine's inputs, which are those of `streamer.inputs`."""
