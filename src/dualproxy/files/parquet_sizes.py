"""How much a Parquet file unpacks to, found before it is unpacked.

A run of equal values takes a few bytes however long it is, and no reader can stop inside a row.
"""

from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dualproxy.errors import InputError
from dualproxy.files.limits import VALUE_BYTES, piece_limit

_ROWS_AT_ONCE = 1 << 16


def leaves_of(footer: pq.FileMetaData, columns: Collection[str]) -> list[int]:
    """The positions of the plain columns in which these are stored, however deeply nested."""
    wanted, schema = set(columns), footer.schema
    paths = (schema.column(leaf).path.split(".") for leaf in range(footer.num_columns))
    return [
        leaf
        for leaf, parts in enumerate(paths)
        if any(".".join(parts[: depth + 1]) in wanted for depth in range(len(parts)))
    ]


def stated_bytes(footer: pq.FileMetaData, chunk: pq.ColumnChunkMetaData, leaf: int) -> int:
    """Of one column of one row group, with each text of a dictionary counted once."""
    width = VALUE_BYTES
    if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
        width = max(width, footer.schema.column(leaf).length)
    return max(width * chunk.num_values, chunk.total_uncompressed_size)


def check_row_groups(
    path: str | Path,
    footer: pq.FileMetaData,
    columns: Collection[str],
    row_bytes: int = 0,
    groups: Collection[int] | None = None,
) -> None:
    """Raises InputError if these columns of a row group unpack to more than `piece_limit`.

    Args:
        path: the file.
        footer: its metadata.
        columns: the names of those that will be read.
        row_bytes: what they may take in each row, where the rows are read a few at a time.
        groups: the row groups that will be read; by default all.
    """
    leaves = leaves_of(footer, columns)
    for at in range(footer.num_row_groups) if groups is None else groups:
        group = footer.row_group(at)
        chunks = {leaf: group.column(leaf) for leaf in leaves}
        packed = sum(chunk.total_compressed_size for chunk in chunks.values())
        limit = piece_limit(packed, group.num_rows * row_bytes)
        sizes = {leaf: stated_bytes(footer, chunk, leaf) for leaf, chunk in chunks.items()}
        for leaf, chunk in chunks.items():
            may_be_large = chunk.num_values * chunk.total_uncompressed_size > limit // len(chunks)
            if may_be_large and _has_shared_texts(chunk) and sum(sizes.values()) <= limit:
                sizes[leaf] = max(sizes[leaf], _text_bytes(path, footer, at, chunk, limit))
        if (size := sum(sizes.values())) > limit:
            name = chunks[max(sizes, key=sizes.__getitem__)].path_in_schema.partition(".list.")[0]
            raise InputError(
                f"{path}: row group {at} unpacks to {size:,} bytes or more, chiefly in the column "
                f"{name}, which is over the limit of {limit:,}"
            )


def _has_shared_texts(chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether a text may be stored as a reference to another."""
    is_shared = chunk.has_dictionary_page or "DELTA_BYTE_ARRAY" in chunk.encodings
    return chunk.physical_type == "BYTE_ARRAY" and is_shared


def _text_bytes(
    path: str | Path, footer: pq.FileMetaData, group: int, chunk: pq.ColumnChunkMetaData, limit: int
) -> int:
    """When each row has its own copy. Counts no further than just past the limit."""
    leaf, total = [chunk.path_in_schema], 0
    is_delta = any("DELTA" in name for name in chunk.encodings)
    # Such texts cannot be left in a dictionary, but none is longer than the whole chunk.
    rows = min(_ROWS_AT_ONCE, 1 + limit // chunk.total_uncompressed_size) if is_delta else None
    with pq.ParquetFile(path, metadata=footer, read_dictionary=None if is_delta else leaf) as file:
        for batch in file.iter_batches(rows or _ROWS_AT_ONCE, [group], leaf, use_threads=False):
            texts = batch.column(0)
            while pa.types.is_nested(texts.type):
                texts = texts.field(0) if pa.types.is_struct(texts.type) else texts.values
            if pa.types.is_dictionary(texts.type):
                total += pc.sum(pc.binary_length(texts.dictionary).take(texts.indices)).as_py() or 0
            else:
                total += texts.nbytes
            if total > limit:
                break
    return total
