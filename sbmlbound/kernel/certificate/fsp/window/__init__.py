"""A projection that moves with the mass. docs/window.md gives the argument and the format."""
