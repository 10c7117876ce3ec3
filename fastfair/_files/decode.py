"""From a path to bytes, and from any encoding to UTF-8."""

import codecs
import contextlib
import gzip
import re
import sys
import zlib
from pathlib import Path

from .._wording import near_matches, quoted
from .table import SourceFile

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_GZIP_SIGNATURE = b"\x1f\x8b"
_SAMPLE_BYTES = 1 << 16
_HEAD_CHARACTERS = 1 << 20


def read_bytes(path: str | Path, source: SourceFile) -> bytes:
    """The content of a file, or of standard input for `-`, unpacked if it is gzipped."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    except FileNotFoundError:
        neighbours = (file.name for file in Path(path).parent.glob("*"))
        advice = near_matches(Path(path).name, neighbours) or " Check the path."
        raise source.error(f"there is no such file.{advice}") from None
    except OSError as error:
        if Path(path).is_dir():
            raise source.error("this is a folder. Name a file in it.") from None
        raise source.error(f"cannot be read ({error.strerror}). Check the path.") from None
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is cut short or damaged. Get a new copy.") from None


def as_utf8(data: bytes, source: SourceFile) -> bytes:
    """The text as checked UTF-8, without a byte-order mark."""
    encoding = source.options.encoding or _unicode_encoding(data)
    flag = source.options.flag("encoding")
    try:
        if encoding not in (None, "utf-8") or not _is_utf8(data):
            data = data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise source.error(f"{flag} {encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeDecodeError as error:
        guess = None if encoding else _decode_code_page(data, error.start, source)
        if guess is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise source.error(
                f"line {line} is not valid {encoding or 'utf-8'}. Save the file as UTF-8,"
                f" or name its encoding, as in {flag} cp1252."
            ) from None
        data = guess.encode()
    if b"\0" in data[:_SAMPLE_BYTES].partition(b"\n")[0]:
        raise source.error(
            f"this is not text. Save it as CSV, xlsx or Parquet, or name its {flag}."
        )
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data


def _is_utf8(data: bytes) -> bool:
    """Piece by piece, as Python's text can take four times the memory."""
    pieces = (data[start : start + _SAMPLE_BYTES] for start in range(0, len(data), _SAMPLE_BYTES))
    with contextlib.suppress(UnicodeDecodeError):
        return all(codecs.iterdecode(pieces, "utf-8"))
    return False


def head_of(data: bytes) -> str:
    """Enough of some UTF-8 to tell its format by."""
    return data[: 4 * _HEAD_CHARACTERS].decode(errors="ignore")[:_HEAD_CHARACTERS]


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    if re.match(rb"(?:[^\0]\0){3}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){3}", data) else None


def _decode_code_page(data: bytes, first_invalid: int, source: SourceFile) -> str | None:
    """Text in the likeliest Windows code page. The guess is shown, as no file declares one."""
    start = data.rfind(b"\n", 0, max(0, first_invalid - _SAMPLE_BYTES)) + 1
    lines = data[start : first_invalid + _SAMPLE_BYTES].splitlines()
    words = [word for line in lines for word in re.split(rb'[,;\t"]', line) if not word.isascii()]
    sample = b" ".join(words)
    as_utf8 = sample.decode(errors="replace")
    if 2 * as_utf8.count("\ufffd") <= sum(not letter.isascii() for letter in as_utf8):
        return None  # Mostly UTF-8, which any code page would garble.
    for encoding in _likely_code_pages(sample):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        source.note(
            f"not UTF-8, so read as {encoding}, which gives"
            f" {quoted(words[0].decode(encoding, 'replace'))}."
            f" If that is wrong, give {source.options.flag('encoding')}."
        )
        return text
    return None


def _likely_code_pages(sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    # A few accents among ASCII letters are too little for statistics, and mostly Western.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    western = ["cp1252"] if sum(map(len, runs)) < 1.5 * len(runs) else []
    return western + [match.encoding for match in from_bytes(sample, cp_isolation=CODE_PAGES)]
