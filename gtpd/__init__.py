"""Market-data feed handler for the Group Ticker Plant (GTP) and MITCH protocols."""

__version__ = "0.1.0"
