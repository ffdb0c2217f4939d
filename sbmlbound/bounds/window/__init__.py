"""The search for a window that moves with the mass. docs/methods/window.md describes the design."""
