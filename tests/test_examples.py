import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_demo(capsys):
    output = run("01_who_did_small_classes_help.py", capsys)
    for part in ("Effect confirmed", "Who", "How much", "How sure", "What is not claimed"):
        assert part in output
