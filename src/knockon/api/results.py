"""Saving tables of results, and reading a scenario that the service must check."""

from knockon.loaders.scenario import read_toml
from knockon.loaders.writing import save, table_format, write_cell

__all__ = ["read_toml", "save", "table_format", "write_cell"]
