"""Hat providers for scikit-learn's estimators."""
