"""Settings are the tables of a scenario, and their keys. Each part of a simulation takes its own table."""
