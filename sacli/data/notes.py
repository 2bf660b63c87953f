"""Notes on how a table was read."""


class Decisive(str):
    """A note on a guess, or on rows left out, that can change a result's sign or size. `--quiet` shows it too."""
