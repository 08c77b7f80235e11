"""Control measures as the user gives them: what they are, and how they are read and put into words.

One `Control` serves both as the response in force, which is part of a model, and as a scenario of a forecast.
"""
