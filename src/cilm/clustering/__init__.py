"""An outbreak in, a partition out."""
