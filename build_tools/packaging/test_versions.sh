#!/usr/bin/env bash
# Test with the oldest Python and libraries, and with the newest. Each opens the other's models.
source "$(dirname "$0")/common.sh"

install() {
    copy_source "$scratch/$1"
    cd "$scratch/$1"
    "$2" -m venv .venv
    .venv/bin/pip install --quiet "${@:3}" --editable '.[test]'
    .venv/bin/python -m build_tools.saved "$scratch/models/$1"
}
install oldest "$1" --constraint "$root/build_tools/packaging/oldest.txt"
install newest "$2"

status=0
for name in oldest newest; do
    cd "$scratch/$name"
    .venv/bin/python -c 'import sys, sklearn; print(sys.version.split()[0], sklearn.__version__)'
    MORE_SAVED_MODELS="$scratch/models" .venv/bin/python -m pytest -q -n auto "${@:3}" || status=1
done
exit $status
