"""The parts of the page that hold the evidence for its answers: plots, tables and their captions."""
