"""Other tables, whose rows are matched to the population by id."""
