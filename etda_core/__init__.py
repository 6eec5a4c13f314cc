"""The science of etda: priors, models, analysis and results."""
