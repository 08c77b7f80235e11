"""The earlier name of the flags for reading."""

from cilm.cli.reading import DataFlags

DataOptions = DataFlags
