"""The columns of times that say what happened to each individual: which they are, and whom they make a case."""
