"""The publisher: the channels' rings and books as ZeroMQ topics, and a snapshot service."""
