"""Every cell, by name."""

from . import (
    alarms,
    bands,
    blind_spots,
    cohorts,
    effect,
    equal_risk,
    explorer,
    guards,
    heavy_rows,
    honest,
    interactive,
    masking,
    matched,
    measures,
    objectives,
    outside,
    policy,
    rivals,
    running,
    scan,
    smooth,
    streams,
    tree,
    weighted,
)

PARTS = (effect, tree, objectives, honest, scan, bands, interactive, masking, matched, cohorts)
PARTS += (equal_risk, smooth, policy, running, weighted)
PARTS += (blind_spots, explorer, streams, measures, heavy_rows, guards, alarms, outside, rivals)
CELLS = {cell.name: cell for part in PARTS for cell in part.CELLS}
assert len(CELLS) == sum(len(part.CELLS) for part in PARTS), "Two cells share a name."
