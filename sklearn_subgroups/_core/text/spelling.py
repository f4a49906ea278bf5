"""One form for the ways in which a label may be typed."""

import re
import unicodedata

INVISIBLE = re.compile("[\x00\u200b\ufeff]")


def tidy(text: str) -> str:
    """Without stray spaces, and with each accent written one way."""
    is_plain = text.isascii() and "\0" not in text
    return (text if is_plain else unicodedata.normalize("NFC", INVISIBLE.sub("", text))).strip()


def fold(text: str) -> str:
    """One form for spellings that differ only in case, width, spacing or a last full stop."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split()).removesuffix(".")
