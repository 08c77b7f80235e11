"""Text in and out: numbers, dates and names as people write them, and the wording of messages."""
