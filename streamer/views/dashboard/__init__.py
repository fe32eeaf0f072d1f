"""The live page. Takes messages from ZeroMQ, in a process of its own; gives them to a browser."""
