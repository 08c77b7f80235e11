"""Cells to ids, positions and steps."""
