"""Takes samples and markers as arrays; gives messages. It knows no LSL, ZeroMQ, file or wall clock."""
