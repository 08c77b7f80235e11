"""Tables of what changes in time, put on the calendar of an outbreak that has been read."""
