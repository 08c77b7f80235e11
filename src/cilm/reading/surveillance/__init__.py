"""Surveys and tests, and their results."""
