"""The expression language: parsed against a whitelist, never run as Python."""
