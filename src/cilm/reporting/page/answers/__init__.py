"""The report's answers in words. Each function yields the sentences for a verdict from `evaluation/verdicts`."""
