"""Readers of other tools' draws. Each turns one kind of source into a Trace."""

from ._sources import read_draws

__all__ = ["read_draws"]
