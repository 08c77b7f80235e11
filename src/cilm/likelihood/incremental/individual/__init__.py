"""One individual's history, given the parameters and everyone else's."""
