"""The market's SQLite database. One process writes it, and any number may read."""

from iso_service.store.reader import Reader as Reader
from iso_service.store.schema import Identity as Identity
from iso_service.store.writer import Writer as Writer
