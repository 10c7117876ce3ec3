from dataclasses import replace

import ir_measures
import polars as pl

from fastfair._files import ReadOptions, prepare_output, read_scores, read_table, write_table
from tests.files.reading import labels


def test_csv_with_crlf(shared):
    table = read_table(shared / "data/as_published/GermanCredit_age25.csv")
    assert len(read_scores(table, "score").values) == 1000
    assert set(labels(table, "age25")) == {"0", "1"}


def test_csv_without_a_header(shared):
    options = ReadOptions(columns=["query", "image", "gender", "skin"])
    table = read_table(shared / "data/as_published/occupations_labels.csv", options)
    assert table.frame.height == 9600
    assert "NA" in labels(table, "gender")
    assert "--missing" in table.notes[0]


def test_workbook_with_an_unnamed_column(shared):
    table = read_table(shared / "data/as_published/law_data.csv.xlsx")
    assert table.frame.columns[:2] == ["column_1", "race"]
    assert len(read_scores(table, "lsat").values) == 21_791
    assert set(labels(table, "sex")) == {"1", "2"}


def test_a_run_is_scored_in_its_new_order(shared, tmp_path):
    table = read_table(shared / "data/as_published/input.humR03dc.gz")
    ranked = table.frame.reverse().with_columns(fair_rank=pl.int_range(1, pl.len() + 1).over("qid"))
    write_table(replace(table, frame=ranked), prepare_output(tmp_path / "run.txt", table))
    fourth = ranked.filter(fair_rank=4).select("qid", "docid")
    qrels = [ir_measures.Qrel(query, document, 1) for query, document in fourth.rows()]
    run = ir_measures.read_trec_run(str(tmp_path / "run.txt"))
    assert ir_measures.calc_aggregate([ir_measures.RR], qrels, run) == {ir_measures.RR: 0.25}
