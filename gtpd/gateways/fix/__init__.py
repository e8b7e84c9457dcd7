"""FIXT.1.1 sessions with FIX 5.0 SP2."""
