"""Errors and file names as one line of text, for a terminal, a table or a dialog."""

import errno
import os
import re
import unicodedata

# Control characters, and the surrogates that stand for a name's undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_DISK_FULL = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))


def printable(text: str | os.PathLike[str]) -> str:
    """Return `text` with escapes in place of control characters and undecodable bytes."""
    return _UNPRINTABLE.sub(_escape, os.fspath(text))


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:x}"


def is_disk_full(error: BaseException) -> bool:
    """Tell whether `error` comes from a full disk or an exhausted quota."""
    return isinstance(error, OSError) and error.errno in _DISK_FULL


def describe(error: BaseException) -> str:
    """Return the cause of `error` in one line."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        text = f"{name}: {error.strerror}" if name else error.strerror
    elif isinstance(error, MemoryError):
        text = f"out of memory: {text}" if text else "out of memory"
    elif not text or not isinstance(error, ValueError | TypeError | OSError | ImportError):
        text = f"{type(error).__name__}: {text}" if text else type(error).__name__
    return printable(re.sub(r"\s*\n\s*", " ", text.strip()))


def words_in(text: str) -> list[str]:
    """Return the runs of letters and digits. A regex would drop the vowels of Hindi and Thai."""
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in text).split()
