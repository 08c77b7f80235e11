"""Backward in time: who infected whom."""
