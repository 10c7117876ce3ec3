"""Tables in files: read as people save them, written whole or not at all.

A user's mistake raises ValueError with a message that says what to do next. Messages and notes
quote the user's text, so they are to be printed literally, never as markup.
"""

from .atomic import check_destination, write_atomically
from .cells import as_text
from .formats import Format
from .join import join_groups
from .labels import labels, query_keys, resolve_label
from .numbers import numbers
from .options import ReadOptions
from .read import read_table
from .table import Table
from .write import Output, prepare_output, write_table

__all__ = [
    "Format",
    "Output",
    "ReadOptions",
    "Table",
    "as_text",
    "check_destination",
    "join_groups",
    "labels",
    "numbers",
    "prepare_output",
    "query_keys",
    "read_table",
    "resolve_label",
    "write_atomically",
    "write_table",
]
