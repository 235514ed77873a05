import os
import subprocess
import sys

CALLER = """
import logging
from callee import step
from pcdm._jit import kernel
logging.basicConfig(level="INFO")
@kernel
def run(x):
    return step(x)
print(run(1))
"""
CALLEE = "from pcdm._jit import inline\n@inline\ndef step(x):\n    return x + {}\n"


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    def run():
        command = [sys.executable, "-B", "caller.py"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        return done.stdout.strip(), "compiling run" in done.stderr

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [run(), run()] == [("2", True), ("2", False)]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run() == ("3", True)
