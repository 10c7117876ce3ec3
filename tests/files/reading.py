"""Columns as the command reads them, row by row."""

from fastfair._files import LabelColumn, LabelOptions


def label_column(table, name, **options):
    return LabelColumn(table, name, LabelOptions(**options))


def labels(table, name, **options):
    return label_column(table, name, **options).labels.by_row()
