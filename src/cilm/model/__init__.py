"""What a model is: kernels, sparks, covariates, alarms and priors, for fitting and simulation alike."""
