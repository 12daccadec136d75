import os
import subprocess

import pytest


@pytest.fixture
def run(tmp_path):
    """Run a command with its home, and its working folder, in a temporary one."""
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("GRC_", "XDG_"))
    }

    def run_command(*command, status=0, **variables):
        environment = {**kept, "HOME": str(tmp_path), **{k: str(v) for k, v in variables.items()}}
        done = subprocess.run(
            list(map(str, command)),
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return run_command
