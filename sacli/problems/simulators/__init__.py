"""What the `python`, `r` and `command` problems share: a simulator that the user wrote, called in seeded jobs."""
