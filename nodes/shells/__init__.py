"""Finds the pattern of each point, snapping invariants onto mass shells within a tolerance."""
