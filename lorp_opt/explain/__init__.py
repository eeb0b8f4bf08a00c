"""A fit for people: progress, the summary, plots and the report."""
