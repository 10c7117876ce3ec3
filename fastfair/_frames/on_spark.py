"""Ranking a PySpark DataFrame: group whole queries into buckets, and rank each as a part."""

import pickle
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import functions

from .arrow import take_rows
from .request import ORDER_COLUMN, PART_COLUMN, RANK_COLUMN, STATUS_COLUMN, FrameRequest
from .survey import Survey
from .table import rank_table, survey_table

_BINARY = "UTF8_BINARY"
_LEAST_BUCKET_ROWS = 50_000  # below this, the call to Python costs more than the ranking
_MOST_BUCKET_ROWS = 1_000_000  # a bucket is held in memory


def _survey(labelled: Any, names: list[Any], request: FrameRequest) -> Survey:
    def survey_partition(batches: Iterator[Any]) -> Iterator[Any]:
        surveys = [
            survey_table(pa.table(batch).rename_columns(names), request) for batch in batches
        ]
        if surveys:
            yield pa.record_batch({"survey": [pickle.dumps(Survey.merge(surveys))]})

    found = labelled.mapInArrow(survey_partition, "survey binary").collect()
    return Survey.merge([pickle.loads(row.survey) for row in found])


def _count_buckets(frame: Any, rows: int) -> int:
    partitions = frame.sparkSession.conf.get("spark.sql.shuffle.partitions")
    wanted = int(partitions) if partitions.isdigit() else 200  # some hosts set it to "auto"
    most = rows // _LEAST_BUCKET_ROWS
    return max(min(wanted, most), rows // _MOST_BUCKET_ROWS + 1)


def _bucket_numbers(session: Any, buckets: int) -> list[int]:
    """Spark hashes a bucket's number to find its partition. These fall in one partition each."""
    tries = session.range(0, 30 * buckets, 1, 1)  # which miss a partition with a chance of e^-30
    place = functions.pmod(functions.hash("id"), buckets)
    return list(dict(tries.select(place, "id").collect()).values())


def _with_one_spelling(frame: Any, column: str, named: list[Any]) -> Any:
    """Add a column in which text that the column's collation holds equal is spelt alike.

    The spelling is the one that a rule names, or that is declared, or else the least.
    """
    cells = frame[column]
    spelling = functions.min(functions.collate(cells, _BINARY))
    for label in named:
        if isinstance(label, str):
            spelling = functions.when(cells == label, label).otherwise(spelling)
    spellings = frame.groupBy(cells).agg(spelling).toDF("given", f"{column}_spelt")
    return frame.join(spellings, cells == spellings["given"], "left").drop("given")


def rank_spark(frame: Any, request: FrameRequest) -> Any:
    if not hasattr(frame, "mapInArrow"):
        hint = "; call .to_spark() on it first" if hasattr(frame, "to_spark") else ""
        raise TypeError(f"rank_frame takes a pyspark.sql DataFrame, not a {type(frame)}{hint}")
    request = request.on_a_cluster()
    names = frame.columns
    request.check_columns(names)
    # Spark reads a dot in a name as a path, and ignores case, so the columns travel as numbers.
    aliases = [f"c{number}" for number in range(len(names))]
    alias = dict(zip(names, aliases, strict=True))
    aliased = frame.toDF(*aliases)
    labelled = request.label_columns(names)
    read = {name: alias[name] for name in (request.score, *request.keys, *labelled)}
    rows = aliased.withColumn(ORDER_COLUMN, functions.monotonically_increasing_id())
    for name, column in list(read.items()):
        if getattr(aliased.schema[column].dataType, "collation", _BINARY) != _BINARY:
            declared = request.options["labels"].get(name, [])
            rows = _with_one_spelling(rows, column, declared + request.named_in(name))
            read[name] += "_spelt"
    surveyed = labelled or [request.score]
    whole = _survey(rows.select(*map(read.get, surveyed)), surveyed, request)
    added = {RANK_COLUMN: functions.lit(0).cast("long"), STATUS_COLUMN: functions.lit("")}
    result_shape = aliased.limit(0).withColumns(added)
    # Spark sends times in the session's zone, but takes them back only in UTC.
    arrow_schema = result_shape.toArrow().schema

    def rank_bucket(bucket: Any) -> Any:
        order = bucket[ORDER_COLUMN].to_numpy().argsort()
        in_order = take_rows(bucket.select(list(read.values())), order)
        part = in_order.rename_columns(list(read)).append_column(ORDER_COLUMN, [order])
        ranked = rank_table(part, request, whole)
        chosen = take_rows(bucket.select(aliases), ranked[ORDER_COLUMN])
        columns = [*chosen.columns, ranked[RANK_COLUMN], ranked[STATUS_COLUMN]]
        return pa.Table.from_arrays(columns, schema=arrow_schema)  # it casts only those that differ

    buckets = whole.parts(_count_buckets(frame, whole.counts.rows), request.rules)
    numbers = _bucket_numbers(frame.sparkSession, buckets)
    key = functions.xxhash64(*map(read.get, request.keys), functions.lit(0))
    number = functions.lit(numbers).cast("array<long>")[functions.pmod(key, len(numbers))]
    return (
        rows.withColumn(PART_COLUMN, number)
        .repartition(buckets, PART_COLUMN)
        .groupBy(PART_COLUMN)
        .applyInArrow(rank_bucket, result_shape.schema)
        .toDF(*names, RANK_COLUMN, STATUS_COLUMN)
    )
