"""A population from a map of how many hosts there are.

`opening.py` opens the map: a `raster.py`, or a table of `cells.py` or `polygons.py`. `populate.py` finds each case's
area and has the other hosts placed around them. `sick.py` first makes individuals of any counts of the sick.
"""
