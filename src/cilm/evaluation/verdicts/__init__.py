"""The answers that a report gives, as values. `reporting/page` puts them into words.

Each file decides one question, and `verdicts.py` gathers them.
"""
