"""Result files and folders: the only package that knows their format."""

from bda_cli.results.folder import load
from bda_cli.results.reader import Result

__all__ = ["Result", "load"]
