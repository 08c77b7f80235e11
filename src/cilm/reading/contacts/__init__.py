"""Contact networks, from lists of edges, matrices and columns of groups."""
