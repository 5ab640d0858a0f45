"""What the daemon sends: ZeroMQ messages, and their mirror in LSL."""
