"""What the methods that take steps share."""
