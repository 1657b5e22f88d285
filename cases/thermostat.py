"""A thermostat with a dwell time and a disturbance (Asarin et al., Example 1). See docs/cases.md on its numbers."""

import resetsynth as rs
from cases.clock import over_the_clock
from cases.common import flags, run

if __name__ == "__main__":
    run(rs.load_model("thermostat"), flags("thermostat", __doc__).parse_args(), over_the_clock)
