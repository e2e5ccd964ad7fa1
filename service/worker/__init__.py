"""A worker's life: starting, leading or standing by, and stopping."""
