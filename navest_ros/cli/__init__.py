"""The navest command."""
