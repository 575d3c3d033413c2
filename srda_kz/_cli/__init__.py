"""The `srda-kz` command: one module for each of its commands."""

from srda_kz._cli.main import main

__all__ = ["main"]
