"""The objective, the default plan, and where trials run and are kept."""
