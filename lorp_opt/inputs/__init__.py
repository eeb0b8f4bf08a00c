"""From the user's table to the arrays that families see."""
