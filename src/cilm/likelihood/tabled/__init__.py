"""A fast way to compute `plain.py` for one fixed history: the pairs are summed once, into tables."""
