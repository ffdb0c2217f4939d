"""A second checker of certificates, written from the manual. It shares no code with sbmlbound.

Read it in this order: formulas, chain, boxes, structure, listing, sdp, verdict.
"""
