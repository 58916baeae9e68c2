"""Plain data shared by every layer: terms, weighted rows, plans, commands, events and settings."""
