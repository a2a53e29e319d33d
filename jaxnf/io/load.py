from pathlib import Path
from jaxnf.cases import bundled_paths
from jaxnf.io.files import read_text
from jaxnf.io.toml_case import read_toml


def load_case(name_or_path, dyr=None, *, skip_unknown=False):
    return read_toml(read_text(bundled_paths().get(str(name_or_path), Path(name_or_path))), skip_unknown)
