"""Hat providers and path providers, for scikit-learn's estimators and for boosters."""
