"""Publishers turn what a market does into the messages of one dialect and service line."""
