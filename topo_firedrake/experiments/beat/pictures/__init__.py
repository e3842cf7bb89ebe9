"""The panels that a paced beat adds to a figure. Start with `figure`."""
