"""A projection that moves with the mass. docs/methods/window.md gives the argument and the format."""
