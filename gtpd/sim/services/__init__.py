"""The TCP services of the exchange, without I/O: replay, recovery and GTP Lite, on two gateways."""
