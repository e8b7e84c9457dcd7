"""The wire formats as data: dialect tables, layout files, and the encoding of single messages and units."""

from gtpd.wire.dialect import DIALECTS, Dialect
from gtpd.wire.layout import Field, Layout
from gtpd.wire.loading import load_dialect

__all__ = ["DIALECTS", "Dialect", "Field", "Layout", "load_dialect"]
