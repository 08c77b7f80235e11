"""Mode, sampler, `Fit`, diagnostics, criteria and saving."""
