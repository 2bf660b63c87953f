"""What lies around a finished answer. It draws random numbers of its own, and changes no result."""
