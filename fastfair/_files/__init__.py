"""Tables in files: read as people save them, written whole or not at all.

A user's mistake raises ValueError with a message that says what to do next. Messages and notes
quote the user's text, so they are to be printed literally, never as markup.
"""

from .atomic import check_destination, write_atomically
from .cells import as_text
from .formats import Format
from .join import join_groups
from .labels import distinct_labels, labels, query_keys, resolve_label, unused_labels
from .options import ReadOptions
from .read import read_table
from .scores import Scores, read_scores
from .streams import write_standard
from .table import Table
from .write import Output, prepare_output, write_table

__all__ = [
    "Format",
    "Output",
    "ReadOptions",
    "Scores",
    "Table",
    "as_text",
    "check_destination",
    "distinct_labels",
    "join_groups",
    "labels",
    "prepare_output",
    "query_keys",
    "read_scores",
    "read_table",
    "resolve_label",
    "unused_labels",
    "write_atomically",
    "write_standard",
    "write_table",
]
