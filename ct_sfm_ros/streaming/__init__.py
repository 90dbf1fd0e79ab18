"""The live pipeline on streams that stall, repeat and overrun, as topics do. The nodes are built on these."""
