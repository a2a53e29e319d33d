"""The bundled cases: every TOML file in this folder."""

import tomllib
from pathlib import Path


def bundled_paths() -> dict[str, Path]:
    paths = sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def bundled_cases() -> dict[str, str]:
    """The one-line description of each bundled case, by name."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"] for name, path in bundled_paths().items()
    }
