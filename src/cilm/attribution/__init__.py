"""Backward in time: who infected whom, who is undetected, and how fast the outbreak spread."""
