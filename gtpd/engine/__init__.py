"""The compiled path from datagrams to books and events. It does no I/O: bytes and the time are arguments."""
