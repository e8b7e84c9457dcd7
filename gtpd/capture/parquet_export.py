"""Events as Parquet, with decimal prices and sizes and nanosecond times. It needs pyarrow."""

import contextlib
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gtpd.capture.columns import COLUMNS, VERSION, Rows

ROW_GROUP_ROWS = 131_072
ROW_GROUP_BYTES = 64 << 20

_TYPES = {"text": pa.string(), "time": pa.timestamp("ns", "UTC"), "decimal": pa.decimal128(20, 8)}
SCHEMA = pa.schema(
    [(name, _TYPES.get(form) or pa.from_numpy_dtype(dtype)) for name, (form, dtype) in COLUMNS.items()],
    metadata={"gtpd_export_version": str(VERSION)},
)


class ParquetExport:
    def __init__(self, file: BinaryIO) -> None:
        self._writer = pq.ParquetWriter(file, SCHEMA, compression="zstd")
        self._batches: list[Any] = []
        self._rows = self._bytes = 0

    def write(self, rows: Rows) -> None:
        batch = pa.record_batch([_array(rows, field) for field in SCHEMA], schema=SCHEMA)
        self._batches.append(batch)
        self._rows += len(rows)
        self._bytes += batch.get_total_buffer_size()
        if self._rows >= ROW_GROUP_ROWS or self._bytes >= ROW_GROUP_BYTES:
            self._write_row_group()

    def close(self) -> None:
        self._write_row_group()
        self._writer.close()

    def abandon(self) -> None:
        """Left open, the writer would try to finish the file when it is collected."""
        with contextlib.suppress(OSError, pa.ArrowException):
            self._writer.close()
        self._writer.is_open = False

    def _write_row_group(self) -> None:
        if self._rows:
            self._writer.write_table(pa.Table.from_batches(self._batches))
        self._batches, self._rows, self._bytes = [], 0, 0


def _array(rows: Rows, field: Any) -> Any:
    values, present = rows.values[field.name], rows.present.get(field.name)
    if present is None:
        return pa.array(values, field.type)
    if pa.types.is_decimal(field.type):
        # The integers already are the decimals' digits; they only have to be widened to 128 bits.
        values = np.column_stack([values.view(np.int64), np.where(values < 0, -1, 0)])
    buffers = [pa.py_buffer(np.packbits(present, bitorder="little")), pa.py_buffer(values)]
    return pa.Array.from_buffers(field.type, len(rows), buffers)
