"""The types: what was recorded, and who was infected, infectious and at risk when.

Start with `record.py`, which lists what an `Outbreak` holds, and `outbreak.py`, which has its methods. `history.py`
is one course of the epidemic, and `evidence.py` is what the record says about that course when it is hidden.
"""
