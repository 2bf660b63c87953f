"""The release, apart from the package's root so that any module may read it."""

__version__ = "0.3.0"
