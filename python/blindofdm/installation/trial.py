"""Try some Python in another process, where a broken library can do no harm."""

import json
import subprocess
import sys
from typing import Any, NamedTuple

_PATIENCE = 120  # seconds
_MARK = "blindofdm trial: "


class Trial(NamedTuple):
    """`value` is the code's `result` if it `worked`. `output` is all that it printed."""

    worked: bool
    value: Any
    output: str

    @property
    def error(self) -> str:
        """The last line printed, which names an exception."""
        return self.output.strip().rpartition("\n")[2].strip()


def trial(code: str, python: str = sys.executable) -> Trial:
    """Run `code`, which may set `result` to anything that JSON can hold."""
    # With -c the working directory would come first on the path, unlike for any real program.
    before = "import json, sys\nsys.path[:] = filter(None, sys.path)\nresult = None"
    script = f"{before}\n{code}\nprint('\\n{_MARK}' + json.dumps(result))"
    try:
        done = subprocess.run(
            [python, "-c", script],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Trial(False, None, str(error))
    _, found, answer = done.stdout.rpartition(_MARK)
    if not found:
        return Trial(False, None, done.stderr.strip() or f"it ended with status {done.returncode}")
    return Trial(True, json.loads(answer.partition("\n")[0]), done.stderr)
