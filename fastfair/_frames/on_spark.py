"""Ranking a PySpark DataFrame: group whole queries into buckets, and rank each as a part."""

import pickle
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import functions

from .arrow import take_rows
from .request import ORDER_COLUMN, PART_COLUMN, RANK_COLUMN, STATUS_COLUMN, Request
from .survey import Survey
from .table import rank_table, table_catalogue

_LEAST_BUCKET_ROWS = 50_000  # below this, the call to Python costs more than the ranking
_MOST_BUCKET_ROWS = 1_000_000  # a bucket is held in memory


def _survey(labelled: Any, names: list[Any], request: Request) -> Survey:
    def survey_partition(batches: Iterator[Any]) -> Iterator[Any]:
        parts = (pa.table(batch).rename_columns(names) for batch in batches)
        surveys = [Survey.of(table_catalogue(part, request), request) for part in parts]
        if surveys:
            yield pa.record_batch({"survey": [pickle.dumps(Survey.merge(surveys))]})

    found = labelled.mapInArrow(survey_partition, "survey binary").collect()
    return Survey.merge([pickle.loads(row.survey) for row in found])


def _count_buckets(frame: Any, rows: int) -> int:
    partitions = frame.sparkSession.conf.get("spark.sql.shuffle.partitions")
    wanted = int(partitions) if partitions.isdigit() else 200  # some hosts set it to "auto"
    most = rows // _LEAST_BUCKET_ROWS
    return max(min(wanted, most), rows // _MOST_BUCKET_ROWS + 1)


def rank_spark(frame: Any, request: Request) -> Any:
    if not hasattr(frame, "mapInArrow"):
        hint = "; call .to_spark() on it first" if hasattr(frame, "to_spark") else ""
        raise TypeError(f"rank_frame takes a pyspark.sql DataFrame, not a {type(frame)}{hint}")
    request, names = request.on_a_cluster(), frame.columns
    request.check_columns(names)
    # Spark reads a dot in a name as a path, and ignores case, so the columns travel as numbers.
    aliases = [f"c{number}" for number in range(len(names))]
    alias, aliased = dict(zip(names, aliases, strict=True)), frame.toDF(*aliases)
    read = request.label_columns(names) or [request.score]
    whole = _survey(aliased.select(*map(alias.get, read)), read, request)
    added = {RANK_COLUMN: functions.lit(0).cast("long"), STATUS_COLUMN: functions.lit("")}
    result_shape = aliased.limit(0).withColumns(added)
    # Spark sends times in the session's zone, but takes them back only in UTC.
    arrow_schema = result_shape.toArrow().schema

    def rank_bucket(bucket: Any) -> Any:
        rows = bucket[ORDER_COLUMN].to_numpy().argsort()
        part = take_rows(bucket.select(aliases), rows).rename_columns(names)
        return (
            rank_table(part, request, whole).rename_columns(arrow_schema.names).cast(arrow_schema)
        )

    buckets = whole.parts(_count_buckets(frame, whole.counts.rows), request.rules)
    key = functions.xxhash64(*map(alias.get, request.keys), functions.lit(0))
    return (
        aliased.withColumn(ORDER_COLUMN, functions.monotonically_increasing_id())
        .withColumn(PART_COLUMN, functions.pmod(key, buckets))
        .groupBy(PART_COLUMN)
        .applyInArrow(rank_bucket, result_shape.schema)
        .toDF(*names, RANK_COLUMN, STATUS_COLUMN)
    )
