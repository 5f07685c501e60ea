"""The time steps of a profile: what is injected at each, and which of them are the worst."""
