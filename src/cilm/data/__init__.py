"""The types: what was recorded, and who was infected, infectious and at risk when."""
