"""The functions that `qharness` makes public, and that the commands call."""
