"""The configuration file: its tables as frozen structs, and the loader that validates them."""

from gtpd.config.channel import ChannelConfig, LineConfig, LiteConfig
from gtpd.config.daemon import DaemonConfig, MetricsConfig
from gtpd.config.load import load_config
from gtpd.config.root import Config
from gtpd.config.values import read_secret, split_address

__all__ = [
    "ChannelConfig",
    "Config",
    "DaemonConfig",
    "LineConfig",
    "LiteConfig",
    "MetricsConfig",
    "load_config",
    "read_secret",
    "split_address",
]
