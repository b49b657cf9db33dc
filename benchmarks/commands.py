"""How long a user waits for the everyday commands.

    python -m benchmarks.commands [FOLDER]

FOLDER holds real quotes to run with the defaults. Numba's cache starts empty.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import CHECKOUT, print_table, volsurf


def main(folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        demo, home = Path(scratch, "demo"), Path(scratch, "home")
        commands: dict[str, tuple[object, ...]] = {
            "`volsurf demo`, compilation included": ("demo", "--home", demo),
            '`volsurf sql "select 1"`': ("sql", "select 1", "--home", demo),
        }
        if folder:
            commands["`volsurf run FOLDER` on an empty home"] = ("run", folder, "--home", home)
            commands["The same again"] = ("run", folder, "--home", home)
        env = os.environ | {"PYTHONPATH": str(CHECKOUT), "NUMBA_CACHE_DIR": f"{scratch}/compiled"}
        rows = [(name, f"{volsurf(*each, env=env).seconds:.1f}") for name, each in commands.items()]
    print_table(["Command", "Seconds"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:2])
