"""Sessions on the Native trading gateway and its recovery gateway."""
