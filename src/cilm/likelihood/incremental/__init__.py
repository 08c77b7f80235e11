"""The likelihood of a history that changes, one individual at a time, and of the record given that history."""
