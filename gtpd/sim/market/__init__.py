"""A market that knows no protocol: listings, books, matching, auctions and the traders who move it."""
