import openpyxl
import pytest

from fastfair._files import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read them as a table."""

    def read(content, name="synthetic.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return read


@pytest.fixture
def read_workbook(tmp_path):
    """Save sheets of rows, after an optional edit of the last, and read them as a table."""

    def read_workbook(sheets, edit=None, **options):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(sheet)
        book.save(tmp_path / "synthetic.xlsx")
        return read_table(tmp_path / "synthetic.xlsx", ReadOptions(**options))

    return read_workbook
