"""Scenarios: their keys, their files, and what they leave unsaid."""
