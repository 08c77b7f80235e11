"""Contacts that are sampled, so that the rates behind them need not be summed.

Think of each infectious individual as making contacts with each other individual at random times, at the model's
rate. The first contact that someone receives infects it. Putting some contacts into the state changes nothing in the
posterior of the history and the parameters. docs/explanations/sampler.md shows why.
"""
