"""The daily EuroTLX files, and the instrument master that joins them to the feed's directory."""
