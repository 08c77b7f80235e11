"""Turning the cells of a table into ids, positions on a plane, and times in whole steps."""
