"""Where stored pickles of a `Trace` look for its recording."""

from ..traces.readings import Recording as Recording
