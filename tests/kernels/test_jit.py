import os
import subprocess
import sys

CALLER = """
from ffsar_kernels.jit import kernel
from example.callee import answer

@kernel
def ask():
    return answer()
"""
CALLEE = """
from ffsar_kernels.jit import inline

@inline
def answer():
    return {}
"""
PROGRAM = "import logging; logging.basicConfig(level='INFO'); from example.caller import ask; print(ask())"


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    package = tmp_path / "example"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def run(answer):
        (package / "callee.py").write_text(CALLEE.format(answer))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), "Compiling the kernels" in done.stderr

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
