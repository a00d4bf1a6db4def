"""From a `Study` to a `Plan`: where to measure next, and what that is worth."""
