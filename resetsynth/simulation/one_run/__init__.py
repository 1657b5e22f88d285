"""One accurate closed-loop run from the user's own state, on the model as it was written.

`player.py` applies the rules of the automaton. It asks `strategies.py` what the controller does, `flow.py` where the
state goes, and `environment.py` what the environment chooses. `rules.py` says when a run jumps, wins or loses.
"""
