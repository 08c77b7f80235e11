"""Turning the user's files into tables of cells.

`opening.py` tells what a file holds and hands it to the reader of that format, which gives text or a DataFrame.
`tidying.py` then tidies either into the `Table` of `table.py`, which is all that the rest of the package sees.
"""
