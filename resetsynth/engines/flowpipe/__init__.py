"""The flowpipe engine. It proves that the runs from `init`, or those around a periodic orbit, win."""
