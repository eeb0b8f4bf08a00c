"""The backend for a user's own study or estimator."""
