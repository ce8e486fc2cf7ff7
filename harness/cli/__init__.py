"""The `qharness` command."""
