"""The exchange side: a seeded market, its lines, its TCP services, and their faults."""
