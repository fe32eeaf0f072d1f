"""The live service. Takes LSL streams and control requests; gives ZeroMQ messages and a session folder."""
