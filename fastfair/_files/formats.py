"""The file formats, and the extensions that name them."""

from enum import StrEnum
from pathlib import Path


class Format(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    PARQUET = "parquet"
    JSONL = "jsonl"
    XLSX = "xlsx"
    TREC = "trec"


_EXTENSIONS = {f".{format}": format for format in Format} | {
    ".tab": Format.TSV,
    ".pq": Format.PARQUET,
    ".ndjson": Format.JSONL,
    ".run": Format.TREC,
}


def format_by_extension(path: str | Path) -> Format | None:
    """The format that a file's name announces, looking past `.gz`."""
    return _EXTENSIONS.get(Path(Path(path).name.lower().removesuffix(".gz")).suffix)
