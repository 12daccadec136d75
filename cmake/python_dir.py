"""Print the folder for packages under a prefix: one that this Python searches, if it has any."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
folders = [
    Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())
]
inside = [folder.relative_to(prefix) for folder in folders if folder.is_relative_to(prefix)]
usual = Path("lib", f"python{sys.version_info.major}.{sys.version_info.minor}", "site-packages")
print(next((folder for folder in inside if folder.parts[0].startswith("lib")), usual))
