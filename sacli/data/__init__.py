"""Users' tables, as they really save them, into clean columns."""
