"""The numerical core: numpy alone, no input or output."""
