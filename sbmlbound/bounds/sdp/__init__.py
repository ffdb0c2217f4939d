"""The mode-split moment SDP. docs/methods/sdp.md describes the design."""
