"""The main table, which lists everyone: their ids, positions and separate populations."""
