"""Small tools that know nothing of loss ranks."""
