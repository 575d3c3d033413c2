import os
import subprocess
import sys


def python(code, **environment):
    """What `code` prints in a new interpreter, with these further environment variables."""
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout
