"""Two open-air tanks and three valves (Benerecetti, Faella and Minopoli): keep both levels between 0 and 8."""

import resetsynth as rs
from cases.common import flags, run

if __name__ == "__main__":
    run(rs.load_model("water_tanks"), flags("water_tanks", __doc__).parse_args())
