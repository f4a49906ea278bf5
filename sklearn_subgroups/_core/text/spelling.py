"""One form for the ways in which a label may be typed."""

import re
import unicodedata

INVISIBLE = re.compile("[\x00\u200b\ufeff]")


def tidy(text: str) -> str:
    """Return the text without outer spaces or invisible signs, and with its accents composed."""
    is_plain = text.isascii() and "\0" not in text
    return (text if is_plain else unicodedata.normalize("NFC", INVISIBLE.sub("", text))).strip()


def fold(text: str) -> str:
    """Return one form for spellings that differ only in case, width, spacing or a last stop."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split()).removesuffix(".")
