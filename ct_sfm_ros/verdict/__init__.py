"""Whether a run can be trusted: `witnesses` finds what speaks against it, and `grade` sums that up."""
