"""Simulated FIX and Native gateways on loopback, with scripted failovers."""

from gtpd.sim.gateways.fix import FixExchange
from gtpd.sim.gateways.native import NativeExchange

__all__ = ["FixExchange", "NativeExchange"]
