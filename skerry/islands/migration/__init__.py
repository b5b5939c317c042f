"""How islands trade points."""

from skerry.islands.migration.settings import Migration

__all__ = ["Migration"]
