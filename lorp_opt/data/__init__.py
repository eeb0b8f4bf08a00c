"""The rows and targets that families and hats work on."""
