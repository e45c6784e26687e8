import subprocess
import sys

CALLEE = """
from wattahead.mpc.compiling import compiled

@compiled
def number():
    return {}
"""
CALLER = """
from callee import number
from wattahead.mpc.compiling import compiled

@compiled
def doubled():
    return 2 * number()
"""


def test_the_cache_notices_a_change_to_any_file_that_is_called(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    command = [sys.executable, "-B", "-c", "import caller; print(caller.doubled())"]
    for number in (1, 21):
        (tmp_path / "callee.py").write_text(CALLEE.format(number))
        printed = subprocess.check_output(command, cwd=tmp_path, text=True)
        assert int(printed) == 2 * number


def test_the_cache_is_empty_until_the_first_call(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    script = (
        "import callee; from wattahead.mpc.compiling import is_cache_empty as empty; "
        "print(empty(), callee.number(), empty())"
    )
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["True", "1", "False"]
