"""The Optuna objective over families and losses, and its sampler."""
