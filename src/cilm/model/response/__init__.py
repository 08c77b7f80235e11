"""The response in force, as part of a model: the user's measures, and where the record says that they applied.

The zones, bans and isolation of a fit follow the recorded cases, so they are data, whatever the hidden times are.
"""
