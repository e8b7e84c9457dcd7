"""The gtpd and gtpctl commands."""
