"""The shared-memory segment of one channel: its format, and how it is made, mapped and read."""
