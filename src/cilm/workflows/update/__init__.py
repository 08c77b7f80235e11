"""An analysis that builds on an earlier one of the same outbreak. docs/guides/updating.md says what is carried over."""
