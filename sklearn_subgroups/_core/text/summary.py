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

from .wording import listing, plain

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
    is_first: bool = False  # and these before the other findings
    is_caution: bool = False  # and these above all, in a style of their own


@dataclass(frozen=True)
class Verdict:
    """A summary's first line: ``"<opening>: <claim>"``."""

    is_confirmed: bool
    claim: str  # one or more sentences, of which the first starts in lower case

    @property
    def opening(self) -> str:
        return "Effect confirmed" if self.is_confirmed else "Effect not confirmed"

    def __str__(self) -> str:
        return f"{self.opening}: {self.claim}"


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
        The first line: whether the finding is confirmed, and what the finding is. It starts with
        any design check that was waived.
    status : {"confirmed", "not_confirmed"}
        The same for programs, as ``significant_`` has it. The verdict's words may change.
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
        self._waivers: dict[str, list[str]] = {"waived": [], "design_warnings": []}

    @property
    def status(self) -> str:
        return "confirmed" if self._facts["significant"] else "not_confirmed"

    def _after_waivers(self, checks: Sequence[str], evidence: Sequence[str]) -> "Summary":
        """Put the design checks that failed at the top: first in the verdict, then in full."""
        self._waivers = {"waived": list(checks), "design_warnings": list(evidence)}
        if evidence:
            self.sections = [Section(CAUTIONS, evidence, is_caution=True), *self.sections]
        self.verdict = f"{waiver_notice(checks)} {self.verdict}".lstrip()
        return self

    def to_frame(self) -> pd.DataFrame:
        """The main figures, unrounded."""
        return self._table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every figure, ready for ``json.dumps``. NaN and infinity become None."""
        return _json_safe(
            {**self._waivers, "verdict": self.verdict, "status": self.status, **self._facts}
        )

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


def waiver_notice(checks: Sequence[str]) -> str:
    """Return the sentence with which a result opens if these checks were waived, or nothing."""
    if not checks:
        return ""
    failed = "A failed design check was" if len(checks) == 1 else "Failed design checks were"
    return f"{failed} waived ({listing(checks, 99)}), so this result may be void."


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
    """Return ``value`` in JSON's types. NaN and infinity become None, and other objects text."""
    if isinstance(value, Mapping):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, np.ndarray)):
        return [_json_safe(item) for item in value]
    value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, (str, int, float)) else str(value)
