"""How long work tells whoever started it what is going on."""


class Progress:
    """Ignores everything. Subclass it to watch a run."""

    def step(self, what: str, done: int, total: int) -> None:
        """`done` of `total` units of the work named `what` are finished."""

    def warn(self, message: str) -> None:
        """Something that the user should know now."""

    def started(self, run: str, dry_run: bool) -> None:
        """The run is in the ledger under this id, and can be resumed from now on."""
