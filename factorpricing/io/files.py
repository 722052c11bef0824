"""Get the text out of a file, however it was packed and encoded."""

from __future__ import annotations

import codecs
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from factorpricing.exceptions import warn
from factorpricing.wording import listing, option

MAX_BYTES = 200_000_000
# What zipfile raises for damaged, encrypted and unusually compressed archives.
ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook",
    b"\x1f\x8b": "gzip-compressed",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}


class FileFormatError(ValueError):
    """A file cannot be read as it stands, or could be read in more than one way."""


def read_bytes(path: Any, max_bytes: int) -> bytes:
    """The file's content: that of its one member if it is a zip but no workbook."""
    if hasattr(path, "read"):
        content = path.read(max_bytes + 1)
        content = (
            codecs.BOM_UTF8 + content.encode() if isinstance(content, str) else content
        )
    elif isinstance(path, str | os.PathLike):
        file = Path(path).expanduser()
        if not file.exists() or file.is_dir():
            raise FileNotFoundError(f"There is no file {str(path)!r}.")
        _check_size(file.stat().st_size, max_bytes)
        with file.open("rb") as stream:
            content = stream.read(max_bytes + 1)
    else:
        raise TypeError(
            f"path must be a path or an open file; got {type(path).__name__}."
        )
    _check_size(len(content), max_bytes)
    if is_zip(content):
        content = _unpacked(content, max_bytes, nested=False)
    for mark, what in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise FileFormatError(f"The file is {what}. Save it as CSV or .xlsx.")
    return content


def is_zip(content: bytes) -> bool:
    """Whether the content is a zip, which from `read_bytes` means a workbook."""
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise FileFormatError(
            f"The file, or what it unpacks to, exceeds the size limit of {max_bytes:,} "
            "bytes. Pass a larger max_bytes= if that is intended."
        )


def _unpacked(content: bytes, max_bytes: int, nested: bool) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(
                sum(member.file_size for member in archive.infolist()), max_bytes
            )
            names = archive.namelist()
            if "[Content_Types].xml" in names:
                return content
            files = [n for n in names if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
            if len(files) != 1 or nested:
                raise FileFormatError(
                    f"The zip must hold one CSV, text or xlsx file, but holds "
                    f"{listing(files) or 'nothing'}. Unpack it and read one of them."
                )
            with archive.open(files[0]) as member:
                inner = member.read(max_bytes + 1)
    except FileFormatError:
        raise
    except ZIP_ERRORS as error:
        raise FileFormatError(
            f"The zip is damaged or encrypted ({error}). Download or unpack it again."
        ) from None
    return _unpacked(inner, max_bytes, nested=True) if is_zip(inner) else inner


def decode(content: bytes, encoding: str | None) -> str:
    """The text, with plain newlines."""
    encoding = next(
        (e for mark, e in _MARKS.items() if content.startswith(mark)), encoding
    )
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = (
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise FileFormatError(
            f"{option('encoding', encoding)} is not a known encoding."
        ) from None
    except UnicodeError:
        if encoding is not None:
            raise FileFormatError(
                f"The file is not valid {encoding}: it is cut short, or needs another "
                f"{option('encoding')}."
            ) from None
        text = _western(content)
    text = re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a\x00")
    if re.search(r"[\x00-\x08]", text):
        raise FileFormatError("The file is binary, not text. Save it as CSV or .xlsx.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise FileFormatError("The file is a web page or XML. Download the CSV itself.")
    return text


def _western(content: bytes) -> str:
    """Decode as Windows-1252, unless the bytes suggest another alphabet."""
    text = content.decode("cp1252", errors="replace")
    odd = re.search(r"[^\W\x00-\x7f]{3}|\ufffd", text)
    if odd:
        line = text.count("\n", 0, odd.start()) + 1
        raise FileFormatError(
            f"The file is not UTF-8, and line {line} is not Western European text. "
            f"Pass its code page as {option('encoding')}, such as 'cp1251'."
        )
    word = re.search(r"\w*[^\W\x00-\x7f]\w*", text)
    if word:
        warn(
            f"The file is not UTF-8 and was read as Windows-1252. If {word[0]!r} is "
            f"wrong, pass its code page as {option('encoding')}.",
            UnicodeWarning,
        )
    return text
