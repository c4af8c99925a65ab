"""Reads a load from a plain load file or from a grid company's export."""

from peakwarden.study.loadfile.hints import Hints
from peakwarden.study.loadfile.read import LoadFile, read_load

__all__ = ["Hints", "LoadFile", "read_load"]
