"""The corrections that a prediction passes, one in each file. ``order.py`` lists them."""
