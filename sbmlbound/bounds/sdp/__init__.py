"""The mode-split moment SDP. docs/sdp.md describes the design."""
