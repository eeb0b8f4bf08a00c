"""Which candidate comes next: the space, the plan and its proposals."""
