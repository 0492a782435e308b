"""Where cells run: the interface, the choice, and the CPU and CUDA back ends."""
