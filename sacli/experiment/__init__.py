"""Runs planned searches in blocks, here or on workers, and gathers their rows."""
