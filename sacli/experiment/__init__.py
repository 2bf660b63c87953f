"""Turns configs into searches, runs them, and stores what they find."""
