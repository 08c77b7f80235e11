"""The sampler for hidden times: it moves each individual's history and the parameters in turn."""
