"""Maximum likelihood where the likelihood's constant is unknown."""
