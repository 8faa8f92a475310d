"""Arrow schemas from record definitions, and Arrow tables as bytes."""

from collections.abc import Sequence

import msgspec
import pyarrow as pa
from msgspec import inspect

TIME = pa.timestamp("us", "UTC")
_FEW_ROWS = 1000
_PLAIN = {
    inspect.StrType: pa.string(),
    inspect.FloatType: pa.float64(),
    inspect.IntType: pa.int64(),
    inspect.BytesType: pa.binary(),
    inspect.DateTimeType: TIME,
    inspect.LiteralType: pa.string(),
}


def _arrow_type(kind: inspect.Type) -> pa.DataType:
    if isinstance(kind, inspect.Metadata):
        return TIME if (kind.extra or {}).get("time") else _arrow_type(kind.type)
    if isinstance(kind, inspect.UnionType):
        return _arrow_type(kind.types[0])
    if isinstance(kind, inspect.ListType):
        return pa.list_(_arrow_type(kind.item_type))
    return _PLAIN[type(kind)]


def arrow_schema(record: type[msgspec.Struct], without: Sequence[str] = ()) -> pa.Schema:
    """A field that allows several types is stored as the first of them."""
    info = inspect.type_info(record)
    assert isinstance(info, inspect.StructType)
    return pa.schema([(field.name, _arrow_type(field.type)) for field in info.fields if field.name not in without])


def to_table(records: Sequence[msgspec.Struct], schema: pa.Schema) -> pa.Table:
    return pa.table([[getattr(record, name) for record in records] for name in schema.names], schema=schema)


def pack(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4" if len(table) > _FEW_ROWS else None, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def unpack(packed: bytes) -> pa.Table:
    return pa.ipc.open_stream(packed, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
