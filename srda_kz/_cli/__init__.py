"""The `srda-kz` command: one module for each of its commands.

Start at `main.py`, which builds the parser and turns errors into one line. `arguments` has the
flags that commands share, and `applying` the loop of `predict` and `transform`.

To add a command, write a module with `ABOUT`, `EXAMPLES`, `add_arguments` and `run`, as `fetch.py`
has them, and list it in `main._parser`.
"""

from srda_kz._cli.main import main

__all__ = ["main"]
