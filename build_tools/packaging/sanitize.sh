#!/usr/bin/env bash
# Test a copy whose kernels are built with AddressSanitizer and Cython's bounds checks.
source "$(dirname "$0")/common.sh"

copy_source "$scratch/source"
cd "$scratch/source"
"$python" -m venv .venv
SKLEARN_SUBGROUPS_SANITIZE=1 .venv/bin/pip install --quiet --editable '.[test]'

# Python's own allocator would hide overruns, and it never frees everything.
export PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
runtime="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
# Output is captured in Python only, so that a report is seen. The simulations add no new paths.
LD_PRELOAD=$runtime .venv/bin/python -m pytest -q -n auto --capture=sys \
    --ignore tests/validity --ignore tests/report "${@:-tests}"
