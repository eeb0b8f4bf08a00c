"""A task for tests of the pool. It imports little, so that its workers start quickly."""

import os
import time


class Calls:
    """Each candidate is the name of a function, and its result is what that returns."""

    def __init__(self, **functions):
        self.functions = functions

    def attempt(self, names, rows):
        return [self.functions[name]() for name in names]


def wait_for(path):
    """Returns the id of the process that waited."""
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()
