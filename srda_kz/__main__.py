"""Run the command line as ``python -m srda_kz``."""

from srda_kz._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
