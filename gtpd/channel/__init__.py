"""The worker of one channel: its sockets, its loop and its side of recovery."""
