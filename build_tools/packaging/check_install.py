"""Check an installed copy that has no extras: ``python check_install.py README.md``."""

import contextlib
import io
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

readme = Path(sys.argv[1]).resolve()
code, shown = (
    re.findall(f"```{kind}\n(.*?)```", readme.read_text(encoding="utf-8"), re.S)[0]
    for kind in ("python", "text")
)
with contextlib.redirect_stdout(io.StringIO()) as printed:
    exec(code, {})
assert printed.getvalue().startswith(shown.partition("\n")[0]), printed.getvalue()

package = Path(str(files("sklearn_subgroups")))
assert readme.parent not in package.parents, f"{package} is the checkout"
assert (package / "py.typed").is_file()
for kernel in [*package.rglob("*.so"), *package.rglob("*.pyd")]:
    assert kernel.with_name(kernel.name.partition(".")[0] + ".pyi").is_file(), kernel

command = subprocess.run(
    [Path(sys.executable).with_name("sklearn-subgroups"), "demo"], capture_output=True, text=True
)
assert command.returncode == 2, command
assert "[report]" in command.stderr, command
