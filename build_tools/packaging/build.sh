#!/usr/bin/env bash
# Build the sdist, and the wheel from that sdist, so that a file it lacks is noticed.
source "$(dirname "$0")/common.sh"

copy_source "$scratch/source"
"$python" -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet build
rm -rf "$root/dist"
"$scratch/venv/bin/python" -m build --outdir "$root/dist" "$scratch/source" >"$scratch/log" 2>&1 ||
    { cat "$scratch/log"; exit 1; }
ls "$root/dist"
