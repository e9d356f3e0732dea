"""The codes and constants that the kernels share."""

# How a trace ends. Checkpoints store these numbers.
CLEAR = 0  #: it reached the requested transfer and met no limit
LIMIT = 1  #: it met a row of the limit table
GENERATION = 2  #: the sources, or the sinks, have no headroom left
COLLAPSE = 3
ISLAND = 4  #: every source, or every sink, is cut off
NO_LOAD = 5  #: no sink has load to share the transfer by
FAILED = 6
DEFERRED = 7  #: the job left its batch, for continuation by arc length

# What happened at a logged point, besides a collapse.
STEP = 8
P_LIMIT = 9  #: a source or a sink is full
Q_LIMIT = 10  #: a bus met a reactive limit, or left one
CONTROL_MOVE = 11

# What a case changes.
OPEN = 0  #: a branch keeps this share of its circuits
TRIP = 1  #: a unit stops
UNMONITOR = 2  #: a limit does not count
CLOSE = 3  #: a branch closes
ACT = 4  #: an action changes what a bus draws or injects
RERATE = 5  #: the case has its own ratings

OF_LOAD, OF_GENERATION, OF_SHUNT = 0, 1, 2  #: what an action changes

BEFORE, AFTER = 0, 1  #: a sample's warm starts: before any transfer, and at the end of a trace
NO_CONTROL, AT_SLACK = -1, -2  #: values of ``Units.slot``

UNLIMITED = 1e9  #: stands for "no limit"; an infinity would turn into NaN when masked by zero
NO_BAND = 100.0  #: the edge of a band that has no limit
LIMIT_TOLERANCE = 4e-8  #: how far a quantity must pass its limit to count; well above rounding
