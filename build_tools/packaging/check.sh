#!/usr/bin/env bash
# Install from each of wheel, sdist and git into a fresh environment, and use it outside the checkout.
source "$(dirname "$0")/common.sh"

cd "$scratch"
for kind in ${*:-wheel sdist git}; do
    case $kind in
        wheel) package=$(ls "$root"/dist/*.whl) ;;
        sdist) package=$(ls "$root"/dist/*.tar.gz) ;;
        git) package="git+file://$root" ;;
        *) echo "Unknown kind '$kind'. Use wheel, sdist or git." >&2 && exit 2 ;;
    esac
    "$python" -m venv "$kind"
    "$kind/bin/pip" install --quiet "$package"
    "$kind/bin/python" "$root/build_tools/packaging/check_install.py" "$root/README.md"
    echo "The $kind works."
done
