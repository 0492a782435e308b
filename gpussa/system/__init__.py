"""What touches the machine: files, locks, memory, caches and the screen."""
