"""Spreadsheets, turned into the same text as a CSV file so that one reader serves both.

A blank time means "never", so no cell may become blank that was not. A cell that shows an error such as #REF!
keeps that text, and a formula that was never calculated is marked. python-calamine would read all three formats
faster, but it gives a blank or a 0 for both kinds of cell.
"""
