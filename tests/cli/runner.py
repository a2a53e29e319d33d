"""Run the command line in this process, or in its own."""

import json
import os
import subprocess
import sys

from typer.testing import CliRunner

from jaxnf.cli import commands  # noqa: F401  (importing registers them)
from jaxnf.cli.app import app


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def document(*arguments, status=0):
    result = run(*arguments, "--json")
    assert result.exit_code == status, result.stderr

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(result.stdout, parse_constant=refuse)


def process(*arguments, options=(), **environment):
    command = [sys.executable, *options, "-m", "jaxnf", *map(str, arguments)]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    return subprocess.run(command, capture_output=True, text=True, env=inherited | environment, check=False)
