"""The proofs of the flowpipe engine. `docs/flowpipes.md` gives the argument."""
