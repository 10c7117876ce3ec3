"""Tables in files: read as people save them, written whole or not at all.

A user's mistake raises ValueError with a message that says what to do next. Messages and notes
quote the user's text, so they are to be printed literally, never as markup.
"""
# ruff: noqa: F401

from .amounts import read_amounts
from .atomic import check_destination, write_atomically
from .cells import as_text, trimmed_text
from .formats import Format
from .hashing import hashed_lines
from .join import join_groups
from .labels import LabelColumn, LabelOptions, query_keys
from .options import ReadOptions
from .problems import Problems, ProblemsError
from .quota_columns import HEADER_WORDS, QuotaColumns, find_quota_columns, names_percentages
from .read import read_table
from .scores import ScoreColumn, read_scores
from .sort_key import read_sort_key
from .streams import write_standard
from .table import Table
from .write import Output, prepare_output, render_table, write_rendered, write_table
