"""``Summary``: a finding as text, HTML, a frame or a dictionary."""

import html
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .wording import plain

WIDTH = 92
CAUTIONS = "Warning: the data do not fit the design"


@dataclass(frozen=True)
class Grid:
    """A small table of text. The first row and the first column are its headings."""

    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = [
            [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in self.rows
        ]
        return "\n".join("  " + "  ".join(cells).rstrip() for cells in lines)

    def html(self) -> str:
        def cells(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(
            f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in self.rows[1:]
        )
        head = cells("th", self.rows[0])
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Verbatim:
    """Lines that are shown as they are, such as a rule's."""

    lines: Sequence[str]

    def text(self) -> str:
        return "\n".join(f"    {line}" for line in self.lines)

    def html(self) -> str:
        text = html.escape("\n".join(self.lines))
        return f'<pre style="white-space: pre-wrap">{text}</pre>'


Block = str | Grid | Verbatim


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]  # empty texts are not shown
    is_finding: bool = False  # a page shows these before its pictures


@dataclass(frozen=True)
class Answer:
    question: str
    text: str
    style: str  # on a page: "confirmed", "harm", "neutral" or "unconfirmed"


class Summary:
    """What an estimator found. Print it, or let a notebook show it.

    Attributes
    ----------
    verdict : str
        The first line: whether the finding is confirmed, and what the finding is.
    """

    def __init__(
        self,
        verdict: str,
        sections: Sequence[Section],
        table: pd.DataFrame,
        facts: Mapping[str, Any],
        answers: Sequence[Answer] = (),
    ) -> None:
        self.verdict, self._answers = verdict, answers
        kept = (replace(s, blocks=[block for block in s.blocks if block]) for s in sections)
        self.sections = [section for section in kept if section.blocks]
        self._table = table
        self._facts = facts

    def _after_cautions(self, texts: Sequence[str]) -> "Summary":
        self._facts = {**self._facts, "design_warnings": list(texts)}
        self.sections = [Section(CAUTIONS, texts), *self.sections] if texts else self.sections
        return self

    def to_frame(self) -> pd.DataFrame:
        """The main figures, unrounded."""
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every figure, ready for ``json.dumps``. NaN and infinity become None."""
        return _json_safe({"verdict": self.verdict, **self._facts})

    def __str__(self) -> str:
        parts = [self.verdict]
        for section in self.sections:
            parts.append("\n".join([section.title, *map(_block_text, section.blocks)]))
        return "\n\n".join(parts)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self.verdict)}</strong></p>"]
        for section in self.sections:
            parts.append(f"<h4>{html.escape(section.title)}</h4>")
            parts += map(block_html, section.blocks)
        # The classes stop notebooks from reading dollar signs in users' text as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def block_html(block: Block) -> str:
    if not isinstance(block, str):
        return block.html()
    return "<p>" + re.sub(r"`([\w()]+)`", r"<code>\1</code>", html.escape(block)) + "</p>"


def _block_text(block: Block) -> str:
    if not isinstance(block, str):
        return block.text()
    return textwrap.fill(
        block, WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )


def _json_safe(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [_json_safe(item) for item in value]
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, (str, int, float)) else str(value)
