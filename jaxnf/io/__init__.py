"""Files to case data and back: TOML, PSS/E RAW and DYR, and MATPOWER."""

from jaxnf.io.files import check_writable, write_atomically
from jaxnf.io.load import load_case

__all__ = ["check_writable", "load_case", "write_atomically"]
