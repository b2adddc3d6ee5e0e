"""The transmission grid, and the reader of MATPOWER case files."""

from iso_service.grid.matpower import read_case
from iso_service.grid.model import Generator, Grid, Line

__all__ = ["Generator", "Grid", "Line", "read_case"]
