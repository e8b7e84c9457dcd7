"""Captures: pcap and pcapng files in, through the same engine as a live channel; Parquet and CSV out."""
