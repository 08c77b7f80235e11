"""Control measures, and what they cost. Each measure is a class, and one compiled function that carries it out."""
