"""What every child of the supervisor shares: its start, its sign of life, its commands and its log."""

from gtpd.actors.actor import Actor, run
from gtpd.actors.messages import Alarm

__all__ = ["Actor", "Alarm", "run"]
