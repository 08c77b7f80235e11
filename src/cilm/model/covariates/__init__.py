"""From columns and formulas to their effect on each individual, at each time."""
