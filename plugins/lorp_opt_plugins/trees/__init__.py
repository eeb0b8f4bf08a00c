"""What the ``trees`` family is made of."""
