"""Files and frames in, a validated `Outbreak` out.

`read.py` makes a `Request`, and `settle.py` tries it until all of its faults are known. Each try is one call of
`assemble.py`, which is the place to start: it opens the `tables.py`, turns their times into `records.py`, and makes the
`Outbreak`.
"""
