"""A room with a boiler, a stove, appliances and a door (Balluchi et al.)."""

import resetsynth as rs
from cases.clock import over_the_clock
from cases.common import flags, run


def build(boiler: float = 0.5) -> rs.Automaton:
    return rs.Automaton(**rs.load_model("heater").to_dict() | {"inputs": {"u": [0, boiler]}})


if __name__ == "__main__":
    parser = flags("heater", __doc__)
    parser.add_argument("--boiler", type=float, default=0.5, help="the largest input; 0.2 is too weak")
    given = parser.parse_args()
    if not 0 <= given.boiler < 1e6:
        parser.error("--boiler must be 0 or more")
    run(build(given.boiler), given, over_the_clock)
