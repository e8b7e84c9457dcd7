"""The supervisor: children, the admin socket, systemd, metrics and host checks."""
