"""Turns configs into checked searches, before anything is simulated or written."""
