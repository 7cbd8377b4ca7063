"""Playing a policy forward through a season."""
