"""Reach the end of an S-shaped corridor while drifting sideways. The geometry is our reconstruction."""

import resetsynth as rs
from cases.common import flags, run

if __name__ == "__main__":
    run(rs.load_model("maze"), flags("maze", __doc__).parse_args())
