"""The list of visits: whom to go to first, with the user's own columns."""
