"""From the modes of the posterior to what a user is told."""
