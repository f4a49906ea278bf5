"""The design checks on the file's other columns, which no estimator is handed."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._core.design_checks import (
    BLOCK_NAME,
    Inspection,
    check_unused,
    counted_summaries,
    ignored_counts,
    sample_rows,
)
from .._core.errors import InputError
from .._core.frames import holds_numbers
from .._core.target import read_target
from .._core.typing import Ints
from .files import ColumnReader, as_text
from .files.columns import COMMON_GAPS
from .files.sheet import Cells


def inspect_unused(
    reader: ColumnReader,
    names: list[str],
    X: pd.DataFrame,
    y: pd.DataFrame,
    file_rows: Ints,
    count_column: str | None,
    is_randomised: bool,
    inspection: Inspection,
) -> None:
    """Refuse if these columns belie the design. ``file_rows`` has one for each row of ``y``."""
    everyone, sheet = read_target(y), reader.sheet
    taking_part = file_rows[everyone.included]
    sample = sample_rows(len(taking_part))
    columns = {}
    for name in names:
        position = sheet.positions[name]
        cells = sheet.cells[position].take(taking_part[sample])
        cells = cells.reset_index(drop=True) if isinstance(cells, pd.Series) else cells
        columns[name] = _read_roughly(cells)
        if BLOCK_NAME.fullmatch(name):  # its order may matter, so dates must be dates
            alone = replace(sheet, cells={position: cells}, notes=[], recoded=set(), gap_words={})  # type: ignore[arg-type]
            with suppress(InputError):
                columns[name] = replace(reader, sheet=alone, texts=()).feature(name)
    frame = pd.DataFrame(columns, index=range(len(sample)))
    target = everyone.participants()
    if count_column is not None:
        frame = frame.loc[:, 3 * frame.nunique() <= len(np.unique(file_rows))]  # no line's own
        inspection.enforce(counted_summaries(count_column, target))
    elif columns:
        features = X.iloc[np.flatnonzero(everyone.included)[sample]]
        beside = [column for part in (frame, features) for _, column in part.items()]
        inspection.enforce(ignored_counts(beside, target, sample))
    inspection.enforce(check_unused(frame, target, sample, is_randomised, inspection.waivers))


def _read_roughly(cells: Cells) -> pd.Series:
    """Return numbers if all the cells plainly are, and else their text. Nothing is an error."""
    if isinstance(cells, pd.Series) and holds_numbers(cells):
        return cells
    texts = pc.utf8_trim_whitespace(as_text(cells))
    texts = pc.if_else(pc.is_in(texts, COMMON_GAPS), None, texts)
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            return pc.cast(texts, kind).to_pandas()
    return texts.to_pandas()
