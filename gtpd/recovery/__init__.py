"""Replay and snapshot recovery over TCP: one actor that schedules the requests of every channel."""
