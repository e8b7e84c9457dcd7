"""The fuzz targets. Each module has `seeds()`, `run(data)`, which raises only on a finding, and perhaps `WORDS`.

`run` returns a number that grows with how much of the input was accepted, so that a test can tell a seed that still
reaches the code from one that is turned away at the door.
"""

INTERPRETED = ("admin", "gateways", "lite", "refdata")
COMPILED = ("recovery", "captures", "layouts", "segment", "datagrams")
"""These reach compiled code, and run under the sanitizers."""
TARGETS = INTERPRETED + COMPILED
