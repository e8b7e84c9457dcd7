"""The files that `gtpd init` writes. Those for systemd are links to the ones in the source tree's systemd/."""
